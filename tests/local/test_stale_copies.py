"""Accidents after which a stale copy is the first to answer, or has the most keys."""

import re

import pytest
import redis

from tests.local.support import (
    QUICK_FAILOVER,
    HalfMovedSlot,
    await_degraded,
    await_replication,
    cluster_of,
    condition,
    events,
    fill,
    lose_volume,
    missing,
    pids,
)
from tests.support import released
from tests.support.waiting import wait_until

OLD, NEW = 150, 100
EVERY_RECORD = ["observed.json", "members/*/last-primary"]
either_engine = pytest.mark.parametrize("engine", ["slotkeeper", "redis"])


def client_of(cluster):
    return cluster.client() if cluster.spec.mode == "cluster" else cluster.node(cluster.primary())


def await_copies_on_disk(cluster):
    """After a full sync, a replica has no log until it has rewritten it."""
    await_replication(cluster)
    replicas = [cluster.node(name) for name in cluster.replicas()]
    signs = ("aof_rewrite_scheduled", "aof_rewrite_in_progress")
    wait_until(
        lambda: not any(node.info()[sign] for node in replicas for sign in signs), "the replicas' logs"
    )


def write_old_keys(cluster):
    """Returns the first shard's primary and replica."""
    fill(client_of(cluster), OLD, "old")
    await_copies_on_disk(cluster)
    return cluster.primary(), cluster.replicas()[0]


def write_fewer_keys(client):
    for number in range(OLD):
        client.delete(f"old:{number}")
    fill(client, NEW, "new")


def write_every_type(cluster):
    client, items = cluster.node(cluster.primary(), db=3), {str(n): n for n in range(600)}
    client.hset("hash", mapping=items)
    client.sadd("set", *items)
    client.zadd("zset", items)
    client.rpush("list", *items)
    client.xadd("stream", items)
    client.set("volatile", b"\x00\xff", ex=3600)
    await_copies_on_disk(cluster)


def assert_newest(cluster):
    cluster.wait_until_ready()
    client = client_of(cluster)
    assert missing(client, NEW, "new") == []
    assert len(missing(client, OLD, "old")) == OLD


def leave_only_a_stale_replica(cluster):
    """Returns the primary, which is held down, and the ID that the user is asked for."""
    primary, replica = write_old_keys(cluster)
    cluster.kill(replica)
    write_fewer_keys(client_of(cluster))
    cluster.kill(primary)
    cluster.revive(replica)

    def asked_for():
        seen = {row.name: row.role for row in cluster.folder.status().members}
        return seen[replica] == "replica" and re.findall(
            r"\b[0-9a-f]{40}\b", condition(cluster, "Degraded").message
        )

    [consent] = wait_until(asked_for, "the advice")
    # A cluster node of stock Redis calls itself a primary while it loads.
    wait_until(
        lambda: cluster.node(replica).info("replication")["role"] == "slave",
        "it to be a replica still",
        ignoring=(redis.ConnectionError,),
    )
    return primary, consent


def restart_everything(cluster, forgetting=()):
    cluster.stop_reconciler()
    for name in (names := list(pids(cluster))):
        cluster.kill(name)
        (cluster.folder.member(name).data / "sentinel.conf").unlink(missing_ok=True)
    for pattern in forgetting:
        for path in cluster.folder.path.glob(pattern):
            path.unlink()
    cluster.revive(*names)
    cluster.start_reconciler()


def choose_the_copy_of(cluster, member):
    def offered():
        return re.findall(rf"(\w+) to serve that of {member}", condition(cluster, "Degraded").message)

    cluster.apply(accept_data_loss=wait_until(offered, "the choice"))


@either_engine
@pytest.mark.parametrize("mode", ["cluster", "replication", "sentinel"])
def test_a_stale_replica_returns_before_its_primary(mode, engine):
    with cluster_of(
        3 if mode == "cluster" else 1, mode=mode, engine=engine, config=QUICK_FAILOVER
    ) as cluster:
        primary, _ = leave_only_a_stale_replica(cluster)
        if mode == "sentinel":
            # The sentinels choose by themselves, and pass over only a replica of priority 0.
            [replica] = cluster.replicas()
            assert cluster.node(replica).info("replication")["slave_priority"] == 0
        cluster.revive(primary)
        assert_newest(cluster)


@pytest.mark.parametrize("mode", ["cluster", "replication"])
def test_the_user_gives_up_a_primary_that_later_returns_and_sets_its_writes_aside(mode):
    with cluster_of(mode=mode, engine="slotkeeper", config=QUICK_FAILOVER) as cluster:
        primary, consent = leave_only_a_stale_replica(cluster)
        cluster.apply(accept_data_loss=[consent], wait=False)
        assert cluster.primary() != primary
        cluster.revive(primary)
        cluster.wait_until_ready()
        assert missing(client_of(cluster), OLD, "old") == []
        assert any((cluster.folder.member(primary).data / "set-aside").iterdir())

        wait_until(lambda: events(cluster, "DataSetAside"), "the event")
        cluster.kill(primary)
        await_degraded(cluster, "MemberStuck")
        cluster.stop_reconciler()
        cluster.revive(primary)
        cluster.start_reconciler()
        cluster.wait_until_ready()
        [event] = events(cluster, "DataSetAside")
        assert f"{primary} replaced {NEW} keys" in event
        assert "folder set-aside" in event


@pytest.mark.parametrize(
    ("engine", "lost"),
    [("slotkeeper", EVERY_RECORD), ("redis", ["observed.json"])],
    ids=["by positions", "by the mark on the volume"],
)
def test_the_status_is_lost_and_the_stale_copy_has_more_keys(engine, lost):
    with cluster_of(mode="replication", engine=engine) as cluster:
        _, replica = write_old_keys(cluster)
        cluster.kill(replica)
        write_fewer_keys(client_of(cluster))
        restart_everything(cluster, forgetting=lost)
        assert_newest(cluster)


@pytest.mark.history
def test_members_of_the_last_release_are_compared_although_they_report_no_position(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(released.build() / "node"))
    with cluster_of(mode="replication", engine="slotkeeper") as cluster:
        _, replica = write_old_keys(cluster)
        assert "position" not in cluster.node(replica).info("replication")
        cluster.kill(replica)
        write_fewer_keys(client_of(cluster))
        restart_everything(cluster, forgetting=EVERY_RECORD)
        assert_newest(cluster)


@either_engine
@pytest.mark.parametrize("mode", ["replication", "sentinel"])
def test_equal_copies_restart_with_no_status_and_need_no_help(mode, engine):
    with cluster_of(mode=mode, engine=engine) as cluster:
        write_fewer_keys(client_of(cluster))
        write_every_type(cluster)
        restart_everything(cluster, forgetting=EVERY_RECORD)
        assert_newest(cluster)


@pytest.mark.redis
def test_the_user_chooses_between_stock_copies_that_differ_in_one_field():
    with cluster_of(mode="replication", engine="redis") as cluster:
        write_every_type(cluster)
        primary, [replica] = cluster.primary(), wait_until(cluster.replicas, "the replica to answer")
        cluster.kill(replica)
        cluster.node(primary, db=3).hset("hash", "7", "newer")
        restart_everything(cluster, forgetting=EVERY_RECORD)
        wait_until(cluster.folder.status, "a status")
        choose_the_copy_of(cluster, primary)
        assert cluster.node(replica, db=3).hget("hash", "7") == b"newer"


@pytest.mark.redis
def test_the_user_is_asked_when_a_stock_heir_has_restarted_with_other_data():
    with cluster_of(mode="replication", engine="redis") as cluster:
        _, heir = write_old_keys(cluster)
        # As a reconciler leaves things that is killed just after it has promoted a member.
        cluster.stop_reconciler()
        status = cluster.folder.status()
        rows = [status.shards[0].model_copy(update={"heir": heir})]
        cluster.folder.save_status(status.model_copy(update={"shards": rows}))
        cluster.node(heir).replicaof("NO", "ONE")
        write_fewer_keys(cluster.node(heir))
        restart_everything(cluster)
        choose_the_copy_of(cluster, heir)
        assert_newest(cluster)


def fail_over_unseen(cluster):
    """Returns the old primary, which is held down, and the new one, which has newer keys."""
    old, new = write_old_keys(cluster)
    cluster.stop_reconciler()
    cluster.kill(old)
    sentinels = redis.Sentinel(cluster.sentinel_addresses)
    wait_until(
        lambda: sentinels.discover_master(cluster.name) == cluster.address(new),
        "the failover",
        ignoring=(redis.RedisError,),
    )
    write_fewer_keys(cluster.node(new))
    return old, new


@either_engine
def test_the_new_primary_restarts_after_a_failover_that_the_reconciler_missed(engine):
    with cluster_of(mode="sentinel", engine=engine, config=QUICK_FAILOVER) as cluster:
        old, new = fail_over_unseen(cluster)
        cluster.kill(new)
        cluster.revive(old, new)
        cluster.start_reconciler()
        assert_newest(cluster)


@pytest.mark.redis
def test_the_user_chooses_when_stock_sentinels_forget_that_failover_too():
    with cluster_of(mode="sentinel", engine="redis", config=QUICK_FAILOVER) as cluster:
        _, new = fail_over_unseen(cluster)
        restart_everything(cluster)
        choose_the_copy_of(cluster, new)
        assert_newest(cluster)


@pytest.mark.redis
def test_equal_stock_copies_need_no_help_when_the_sentinels_have_forgotten():
    with cluster_of(mode="sentinel", engine="redis") as cluster:
        write_fewer_keys(client_of(cluster))
        await_copies_on_disk(cluster)
        restart_everything(cluster)
        assert_newest(cluster)


@pytest.mark.parametrize("rewritten", [False, True], ids=["its log shows it", "the user says so"])
@pytest.mark.parametrize("mode", ["replication", "sentinel"])
@pytest.mark.redis
def test_a_stock_primary_that_was_emptied_stays_empty(mode, rewritten):
    with cluster_of(mode=mode, engine="redis") as cluster:
        primary, replica = write_old_keys(cluster)
        cluster.kill(replica)
        wait_until(lambda: cluster.folder.status().shards[0].followers == [], "the replica to be missed")
        node = cluster.node(primary)
        node.flushall()
        if rewritten:
            node.bgrewriteaof()
            wait_until(lambda: (i := node.info())["aof_current_size"] == i["aof_base_size"], "the rewrite")
        restart_everything(cluster)
        if rewritten:
            choose_the_copy_of(cluster, primary)
        cluster.wait_until_ready()
        assert cluster.node(primary).dbsize() == cluster.node(replica).dbsize() == 0


@pytest.mark.parametrize("starts", [1, 2])
@pytest.mark.redis
def test_a_stock_primary_on_a_new_volume_is_not_taken_for_one_that_was_emptied(starts):
    with cluster_of(mode="replication", engine="redis") as cluster:
        primary, replica = write_old_keys(cluster)
        cluster.kill(replica)
        wait_until(lambda: cluster.folder.status().shards[0].followers == [], "the replica to be missed")
        lose_volume(cluster, primary)
        for _ in range(starts - 1):
            cluster.revive(primary)
            wait_until(cluster.node(primary).ping, "it to start", ignoring=(redis.ConnectionError,))
        restart_everything(cluster)
        if starts > 1:
            choose_the_copy_of(cluster, replica)
        cluster.wait_until_ready()
        assert missing(cluster.node(primary), OLD, "old") == []


@either_engine
@pytest.mark.not_on("valkey-9", reason="there the move waits for its first target")
def test_keys_deleted_since_do_not_come_back_with_the_deposed_target_of_a_move(engine):
    with cluster_of(3, engine=engine, config=QUICK_FAILOVER) as cluster:
        move = HalfMovedSlot(cluster, "deposed")
        cluster.kill(move.target)
        successor = cluster.node(cluster.primary(1))
        cluster.start_reconciler()
        wait_until(lambda: not move.is_leaving(), "the move to end")
        wait_until(lambda: successor.delete(f"{move.prefix}:0"), "the slot", ignoring=(redis.RedisError,))
        cluster.revive(move.target)
        cluster.wait_until_ready()
        assert missing(cluster.client(), 20, move.prefix) == [0]
