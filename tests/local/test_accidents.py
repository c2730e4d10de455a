"""Each test is named after the accident. All must end Ready, with every key and no human step."""

import signal

import pytest
import redis
from redis.crc import key_slot

from slotkeeper_operator.slots import Slots
from tests.local.support import (
    QUICK_FAILOVER,
    HalfMovedSlot,
    assert_whole,
    await_degraded,
    await_replication,
    cluster_of,
    events,
    fill,
    lose_volume,
    missing,
    move_to_port,
    node_id,
    pids,
)
from tests.support.ports import free_port
from tests.support.waiting import wait_until

KEYS = 2000


@pytest.fixture(scope="module")
def shared():
    with cluster_of(3, config=QUICK_FAILOVER) as cluster:
        fill(cluster.client(), KEYS)
        yield cluster


@pytest.fixture
def cluster(shared):
    shared.start_reconciler()
    shared.revive(*pids(shared))
    shared.wait_until_ready()
    await_replication(shared)
    return shared


def assert_mended(move):
    move.cluster.start_reconciler()
    assert_whole(move.cluster, KEYS)
    assert missing(move.cluster.client(), 20, move.prefix) == []


def test_a_primary_is_killed_while_the_reconciler_is_stopped(cluster):
    primary, (replica,) = cluster.primary(0), cluster.replicas(0)
    cluster.stop_reconciler()
    cluster.kill(primary)
    assert cluster.primary(0) == replica
    failures = (redis.RedisError, redis.exceptions.RedisClusterException)
    wait_until(lambda: missing(cluster.client(), KEYS) == [], "every key to be served", ignoring=failures)


def test_a_node_dies_and_is_restarted(cluster):
    victim = cluster.replicas(1)[0]
    pid = pids(cluster)[victim]
    cluster.folder.member(victim).process.send(signal.SIGKILL)
    wait_until(lambda: pids(cluster)[victim] not in (None, pid), "a new process")
    assert_whole(cluster, KEYS)


def test_all_nodes_restart_at_once_with_new_addresses(cluster):
    cluster.stop_reconciler()
    for name in (names := list(pids(cluster))):
        cluster.kill(name)
        move_to_port(cluster, name, free_port())
    cluster.revive(*names)
    cluster.start_reconciler()
    assert_whole(cluster, KEYS)


def test_two_nodes_swap_addresses(cluster):
    pair = [cluster.primary(0), cluster.replicas(1)[0]]
    ports = [cluster.address(name).port for name in reversed(pair)]
    cluster.stop_reconciler()
    for name, port in zip(pair, ports, strict=True):
        cluster.kill(name)
        move_to_port(cluster, name, port)
    cluster.revive(*pair)
    cluster.start_reconciler()
    assert_whole(cluster, KEYS)


def test_an_address_goes_to_another_clusters_node(cluster):
    victim = cluster.replicas(2)[0]
    with cluster_of(1, 0) as other:
        other.client().set("theirs", "safe")
        cluster.kill(victim)
        other.stop_reconciler()
        other.kill("test-0-0")
        move_to_port(other, "test-0-0", cluster.address(victim).port)
        other.revive("test-0-0")
        other.start_reconciler()
        other.wait_until_ready()

        cluster.stop_reconciler()
        move_to_port(cluster, victim, free_port())
        cluster.revive(victim)
        cluster.start_reconciler()
        assert_whole(cluster, KEYS)
        assert len(other.node("test-0-0").cluster("NODES")) == 1
        assert other.node("test-0-0").keys() == [b"theirs"]


def test_a_replica_follows_a_dead_address(cluster):
    primary, (replica,) = cluster.primary(1), cluster.replicas(1)
    cluster.stop_reconciler()
    follower = cluster.node(replica)
    follower.config_set("cluster-replica-no-failover", "yes")
    # A ping after the last logged write would put the replica ahead, and the primary would wait for it.
    leader = cluster.node(primary)
    leader.config_set("repl-ping-replica-period", 3600)
    leader.set("c", "in shard 1")
    leader.delete("c")
    cluster.kill(primary)
    move_to_port(cluster, primary, port := free_port())
    cluster.revive(primary)
    cluster.start_reconciler()
    assert_whole(cluster, KEYS)
    follower.config_set("cluster-replica-no-failover", "no")
    link = follower.info("replication")
    assert (link["master_port"], link["master_link_status"]) == (port, "up")


@pytest.mark.parametrize("role", ["primary", "replica"])
def test_a_volume_is_lost(cluster, role):
    victim = cluster.primary(0) if role == "primary" else cluster.replicas(0)[0]
    old_id = node_id(cluster, victim)
    lose_volume(cluster, victim)
    cluster.revive(victim)
    assert_whole(cluster, KEYS)
    assert cluster.replicas(0) == [victim]
    assert node_id(cluster, victim) != old_id
    assert len(events(cluster, "AssigningSlots")) == 1


def test_most_primaries_are_lost_for_good(cluster):
    victims = [cluster.primary(0), cluster.primary(1)]
    heirs = [*cluster.replicas(0), *cluster.replicas(1)]
    for name in victims:
        cluster.folder.member(name).process.send(signal.SIGSTOP)

    # Silence is not proof: they might be cut off and still serving.
    await_degraded(cluster, "SlotsUnavailable")
    for heir in heirs:
        link = cluster.node(heir)
        wait_until(
            lambda link=link: link.cluster("INFO")["cluster_slots_pfail"] != "0", "the nodes to notice"
        )
    assert [cluster.node(heir).info("replication")["role"] for heir in heirs] == ["slave", "slave"]

    for name in victims:
        lose_volume(cluster, name)
    assert [cluster.primary(0), cluster.primary(1)] == heirs
    cluster.revive(*victims)
    assert_whole(cluster, KEYS)


def test_someone_left_a_slot_open_by_hand(cluster):
    assert_mended(HalfMovedSlot(cluster, "open"))


def test_someone_marked_a_slot_on_one_side_only(cluster):
    slot = next(iter(Slots.parse(cluster.status().shards[0].slots.split(","))))
    source = cluster.node(cluster.primary(0))
    source.execute_command("CLUSTER", "SETSLOT", slot, "MIGRATING", node_id(cluster, cluster.primary(2)))
    assert_whole(cluster, KEYS)


@pytest.mark.parametrize("side", ["source", "target"])
def test_one_side_dies_mid_migration(cluster, side):
    move = HalfMovedSlot(cluster, side)
    victim = getattr(move, side)
    cluster.kill(victim)
    assert cluster.primary(["source", "target"].index(side)) != victim
    cluster.revive(victim)
    assert_mended(move)


def test_migrate_keeps_failing(cluster):
    move = HalfMovedSlot(cluster, "refused")
    target = cluster.node(move.target)
    target.config_set("maxmemory", 1)
    cluster.start_reconciler()
    assert "OOM" in await_degraded(cluster, "StepFailing").message
    target.config_set("maxmemory", 0)
    assert_mended(move)


def test_migrate_timed_out_and_left_a_key_on_both_sides(cluster):
    move = HalfMovedSlot(cluster, "twice")
    with cluster.node(move.target).pipeline(transaction=False) as target:
        target.execute_command("ASKING").set(f"{move.prefix}:15", "the copy that clients never saw").execute()
    assert_mended(move)


def test_someone_dropped_slots_by_hand(cluster):
    slots = Slots.parse(cluster.status().shards[2].slots.split(",")).lowest(100)
    cluster.node(cluster.primary(2)).execute_command("CLUSTER", "DELSLOTS", *slots)
    assert_whole(cluster, KEYS)


def test_a_whole_shards_data_is_lost():
    with cluster_of(2, 1, config=QUICK_FAILOVER) as cluster:
        fill(cluster.client(), KEYS)
        row = cluster.status().shards[1]
        names = [member.name for member in row.members]
        cluster.stop_reconciler()
        for name in names:
            lose_volume(cluster, name)
        cluster.revive(*names)
        cluster.start_reconciler()

        message = await_degraded(cluster, "DataLost").message
        assert f"slots {row.slots} is gone" in message
        assert f"add {row.primary_id} to spec.acceptDataLoss" in message
        assert cluster.status().shards[0].slot_count == 8192

        cluster.apply(accept_data_loss=[row.primary_id])
        lost = [n for n in range(KEYS) if key_slot(b"key:%d" % n) in Slots.parse([row.slots])]
        assert missing(cluster.client(), KEYS) == lost


def test_every_volume_is_lost_and_only_the_status_remembers():
    with cluster_of(1, 0) as cluster:
        old_id = node_id(cluster, "test-0-0")
        lose_volume(cluster, "test-0-0")
        cluster.revive("test-0-0")
        assert "slots 0-16383 is gone" in await_degraded(cluster, "DataLost").message
        cluster.apply(accept_data_loss=[old_id])
        assert cluster.client().set("again", 1)
