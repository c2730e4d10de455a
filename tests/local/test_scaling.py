import pytest
import redis

from slotkeeper_operator.slots import Slots
from slotkeeper_operator.testing import ClusterError
from tests.local.support import (
    QUICK_FAILOVER,
    assert_whole,
    cluster_of,
    events,
    fill,
    missing,
    node_id,
    pids,
    writing,
)
from tests.support.waiting import wait_until
from tests.support.wire import Wire

LIBRARY = "#!lua name=greetings\nredis.register_function('hello', function() return 'hi' end)"

keeps_strays = pytest.mark.not_on("valkey-9", "redis-8", reason="they start by deleting others' keys")


def layout(cluster):
    return [Slots.parse(row.slots.split(",")) for row in cluster.status().shards]


def await_moves(cluster):
    generation = cluster.folder.manifest().generation

    def under_way():
        status = cluster.folder.status()
        finished = status.condition("Ready").holds
        return status.observed_generation == generation and (
            finished or (status.progress and status.progress.done)
        )

    wait_until(under_way, "slots to move")


def await_departures(cluster, *, left):
    members = cluster.folder.path / "members"
    wait_until(lambda: len(list(members.iterdir())) == left, "the drained shards to be removed")


@pytest.mark.timeout(1200)
def test_three_to_five_to_three_shards_under_a_writer():
    with cluster_of(3) as cluster:
        fill(cluster.client(), 100_000)
        before = layout(cluster)
        with writing(cluster.client) as writer:
            cluster.scale(shards=5)
            wide = layout(cluster)
            cluster.scale(shards=3)

        assert sorted(map(len, wide)) == [3276, 3277, 3277, 3277, 3277]
        assert not any(kept - had for kept, had in zip(wide, before, strict=False))
        assert writer.errors == []
        assert writer.lost() == []
        await_departures(cluster, left=6)
        assert_whole(cluster, 100_000)


def test_a_drained_shard_redirects_and_relays_for_a_while_and_its_end_goes_unnoticed():
    with cluster_of(2, config=QUICK_FAILOVER) as cluster:
        cluster.client().set("a", "on the last shard")
        subscriber = cluster.node(drained := cluster.primary(1)).pubsub()
        subscriber.subscribe("news")
        assert subscriber.get_message(timeout=30)["type"] == "subscribe"
        cluster.scale(shards=1)
        # However slow the machine is, they stay for as long as this takes.
        cluster.stop_reconciler()

        assert [row.shard for row in cluster.status().shards] == [0]
        assert [member.name for member in cluster.status().retired] == ["test-1-0", "test-1-1"]
        for member in ("test-1-0", "test-1-1"):
            with Wire(cluster.address(member).port) as wire:
                assert f"MOVED 15495 {cluster.address(cluster.primary())}" in str(wire.ask("GET", "a"))
        cluster.node(cluster.primary()).publish("news", "in")
        cluster.node(drained).publish("news", "out")
        assert {subscriber.get_message(timeout=30)["data"] for _ in range(2)} == {b"in", b"out"}

        readiness = len(events(cluster, "Ready"))
        cluster.start_reconciler()
        await_departures(cluster, left=2)
        assert len(events(cluster, "Ready")) == readiness
        assert len(cluster.node(cluster.primary()).cluster("NODES")) == 2


@keeps_strays
def test_a_drained_node_that_restarts_from_an_old_snapshot_brings_no_key_back():
    config = {"cluster-node-timeout": 600_000, "appendonly": "no", "save": "3600 1"}
    # The replica keeps the shard from being removed while its primary is down. If it had yet to hear the end
    # of the move it could be elected, and would replace the snapshot.
    with cluster_of(2, config=config | {"cluster-replica-no-failover": "yes"}) as cluster:
        cluster.client().set("a", "on the last shard")
        cluster.node(drained := cluster.primary(1)).save()
        old = (snapshot := cluster.folder.member(drained).data / "dump.rdb").read_bytes()
        cluster.scale(shards=1)
        cluster.client().delete("a")
        cluster.stop_reconciler()
        cluster.kill(drained)
        # As if it had died before the snapshot that ends a move was written.
        snapshot.write_bytes(old)
        cluster.revive(drained)
        cluster.start_reconciler()
        wait_until(lambda: cluster.node(drained).dbsize(), "its snapshot", ignoring=redis.RedisError)
        cluster.wait_until_ready()
        assert cluster.client().get("a") is None


def test_a_source_that_restarts_from_its_snapshot_brings_no_key_back():
    with cluster_of(1, 0, config={"appendonly": "no", "save": "3600 1"}) as cluster:
        fill(cluster.client(), 100)
        source = cluster.node("test-0-0")
        source.save()
        cluster.scale(shards=2)
        wait_until(lambda: source.info()["rdb_changes_since_last_save"] == 0, "a new snapshot")
        cluster.node("test-1-0").flushall()
        kept = source.dbsize()
        cluster.kill("test-0-0")
        cluster.revive("test-0-0")
        cluster.wait_until_ready()
        assert 0 < len(missing(cluster.client(), 100)) == 100 - kept


def rewind(cluster, member, snapshot):
    """As if it had died before the snapshot that ends a move was written."""
    cluster.kill(member)
    (cluster.folder.member(member).data / "dump.rdb").write_bytes(snapshot)


def scaled_out_since_a_snapshot(cluster):
    fill(cluster.client(), 100)
    (source := cluster.node("test-0-0")).save()
    old = (cluster.folder.member("test-0-0").data / "dump.rdb").read_bytes()
    cluster.scale(shards=2)
    wait_until(lambda: source.info()["rdb_changes_since_last_save"] == 0, "a new snapshot")
    return old


@keeps_strays
def test_a_source_that_dies_before_its_new_snapshot_brings_no_key_back():
    with cluster_of(1, 0, config={"appendonly": "no", "save": "3600 1"}) as cluster:
        old = scaled_out_since_a_snapshot(cluster)
        cluster.node("test-1-0").flushall()
        kept = cluster.node("test-0-0").dbsize()
        rewind(cluster, "test-0-0", old)
        cluster.revive("test-0-0")
        wait_until(lambda: events(cluster, "DroppingLeftovers"), "the old keys to be noticed")
        cluster.wait_until_ready()
        assert 0 < len(missing(cluster.client(), 100)) == 100 - kept
        assert cluster.node("test-0-0").dbsize() == kept


@pytest.mark.parametrize("snapshots_were_written", [True, pytest.param(False, marks=keeps_strays)])
def test_moved_keys_survive_when_both_ends_restart_from_snapshots(snapshots_were_written):
    with cluster_of(1, 0, config={"appendonly": "no", "save": "3600 1"}) as cluster:
        old = scaled_out_since_a_snapshot(cluster)
        cluster.kill("test-1-0")
        if snapshots_were_written:
            cluster.kill("test-0-0")
        else:
            rewind(cluster, "test-0-0", old)
            (cluster.folder.member("test-1-0").data / "dump.rdb").unlink()
        for member in ("test-0-0", "test-1-0"):
            cluster.revive(member)
        cluster.wait_until_ready()
        assert missing(cluster.client(), 100) == []


def test_the_reconciler_is_killed_and_the_count_changed_back_mid_rebalance():
    with cluster_of(1, 0) as cluster:
        fill(cluster.client(), 2000)
        cluster.node("test-0-0").function_load(LIBRARY)
        for shards in (3, 2, 1, 2):
            cluster.scale(shards=shards, wait=False)
            await_moves(cluster)
            cluster.stop_reconciler()
            cluster.start_reconciler()
        assert_whole(cluster, 2000)
        assert cluster.node("test-1-0").fcall("hello", 0) == b"hi"
        assert list(map(len, layout(cluster))) == [8192, 8192]


def test_scaling_in_and_out_again_meets_no_stale_volume():
    with cluster_of(2, 0) as cluster:
        fill(cluster.client(), 200)
        old_id = node_id(cluster, "test-1-0")
        cluster.scale(shards=1)
        cluster.client().set("key:0", "newer")
        cluster.scale(shards=2)
        assert node_id(cluster, "test-1-0") != old_id
        assert missing(cluster.client(), 200) == [0]
        assert len(events(cluster, "Rebalancing")) == 2
        assert events(cluster, "MovingSlots") == []


def test_fewer_replicas_never_removes_a_live_primary():
    with cluster_of(1, 2) as cluster:
        fill(cluster.client(), 100)
        cluster.node("test-0-2").execute_command("CLUSTER", "FAILOVER")
        wait_until(lambda: cluster.primary() == "test-0-2", "the last member to be the primary")
        with writing(cluster.client) as writer:
            cluster.scale(replicas=0)
        assert list(pids(cluster)) == ["test-0-0"]
        assert writer.lost() == []

        cluster.scale(replicas=1)
        assert cluster.node("test-0-1").dbsize() == cluster.node("test-0-0").dbsize()
        assert missing(cluster.client(), 100) == []


def test_a_scale_in_that_would_not_fit_is_refused_before_it_starts():
    with cluster_of(2, 0) as cluster:
        client = cluster.client()
        for number in range(200):
            client.set(f"large:{number}", bytes(50_000))
        used = max(cluster.node(name).info("memory")["used_memory"] for name in pids(cluster))
        cluster.apply(config={"maxmemory": used + 2_000_000})
        before = layout(cluster)

        with pytest.raises(ClusterError, match=r"test-0-0 would need about .* MB, and maxmemory is"):
            cluster.scale(shards=1)
        assert layout(cluster) == before
        cluster.scale(shards=2)
