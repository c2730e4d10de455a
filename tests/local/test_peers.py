"""Where Valkey and later Redis differ from Redis 7.0. `make test-local` runs all the other tests on them."""

import pytest

from slotkeeper_operator.observe.replies import FOREIGN_WRITES
from slotkeeper_operator.slots import Slots
from tests.local.support import (
    QUICK_FAILOVER,
    HalfMovedSlot,
    assert_whole,
    await_degraded,
    cluster_of,
    fill,
    missing,
    node_id,
    pids,
    writing,
)
from tests.support.peers import PEERS, put_first_on_path
from tests.support.waiting import wait_until

KEYS = 2000


@pytest.fixture(params=PEERS)
def peer(request, monkeypatch, needs_peers):
    put_first_on_path(request.param, monkeypatch)


@pytest.fixture
def cluster(peer):
    with cluster_of(2, engine="redis", config=QUICK_FAILOVER) as cluster:
        fill(cluster.client(), KEYS)
        yield cluster


only_valkey = pytest.mark.parametrize("peer", ["valkey-9"], indirect=True)


def set_slot(cluster, member, *words):
    slot = next(iter(Slots.parse(cluster.status().shards[0].slots.split(","))))
    cluster.node(member).execute_command("CLUSTER", "SETSLOT", slot, *words)


def shows_open_slot(cluster, member):
    return bool(cluster.node(member).cluster("NODES")[str(cluster.address(member))]["migrations"])


@only_valkey
def test_a_move_is_called_off_although_a_replica_shows_it(cluster):
    cluster.node("test-1-1").execute_command("CLUSTER", "FAILOVER")
    wait_until(lambda: cluster.primary(1) == "test-1-1", "the replica to come before its primary")
    cluster.wait_until_ready()
    cluster.stop_reconciler()
    set_slot(cluster, "test-1-1", "IMPORTING", node_id(cluster, cluster.primary(0)))
    assert shows_open_slot(cluster, "test-1-0")
    cluster.start_reconciler()
    assert_whole(cluster, KEYS)


@only_valkey
def test_a_replica_missed_the_closing_of_a_slot(cluster):
    primary, (replica,) = cluster.primary(0), cluster.replicas(0)
    cluster.stop_reconciler()
    set_slot(cluster, primary, "MIGRATING", node_id(cluster, cluster.primary(1)))
    login = cluster.node(replica).config_get("masterauth")["masterauth"]
    cluster.node(replica).config_set("masterauth", "wrong")
    cluster.node(primary).client_kill_filter(_type="replica")
    set_slot(cluster, primary, "STABLE")
    cluster.node(replica).config_set("masterauth", login)
    wait_until(lambda: all(row.synced for row in cluster.status().members), "the replica to resume")
    assert shows_open_slot(cluster, replica)
    cluster.start_reconciler()
    assert_whole(cluster, KEYS)


def test_a_move_is_finished_after_its_target_has_failed_over(cluster):
    move = HalfMovedSlot(cluster, "target")
    cluster.node(*cluster.replicas(1)).execute_command("CLUSTER", "FAILOVER")
    wait_until(lambda: cluster.primary(1) != move.target, "the failover")
    cluster.start_reconciler()
    assert_whole(cluster, KEYS)
    assert missing(cluster.client(), 20, move.prefix) == []


@only_valkey
def test_the_target_of_a_move_returns_after_its_failover_and_deposes_its_successor(peer):
    with cluster_of(3, engine="redis", config=QUICK_FAILOVER) as cluster:
        move = HalfMovedSlot(cluster, "target")
        cluster.kill(move.target)
        successor = cluster.node(cluster.primary(1))
        cluster.start_reconciler()
        # Repairs take turns, so by the second change the move has had its own.
        for length in (41, 42):
            cluster.apply(config=QUICK_FAILOVER | {"slowlog-max-len": length}, wait=False)
            wait_until(
                lambda n=length: successor.config_get("slowlog-max-len").popitem()[1] == str(n), "a pass"
            )
        assert move.is_leaving()
        fill(cluster.client(), KEYS)
        cluster.revive(move.target)
        assert_whole(cluster, KEYS)
        assert missing(cluster.client(), 20, move.prefix) == []


@only_valkey
def test_a_scale_out_does_not_wait_for_a_replica_once_for_each_mark(cluster):
    with writing(cluster.client) as writer:
        cluster.scale(shards=3)
    assert writer.lost() == []
    assert_whole(cluster, KEYS)
    target = cluster.node(cluster.primary(2))
    marks = 2 * cluster.status().shards[2].slot_count
    acknowledgements = target.info("commandstats")["cmdstat_replconf"]["calls"]
    assert acknowledgements < marks / 4


@only_valkey
def test_slots_move_on_nodes_that_take_few_more_connections(cluster):
    cluster.apply(config=QUICK_FAILOVER | {"maxclients": 20})
    cluster.stop_reconciler()
    slots = Slots.parse(cluster.status().shards[0].slots.split(",")).lowest(64)
    source, target = cluster.primary(0), cluster.primary(1)
    for member, state, other in ((target, "IMPORTING", source), (source, "MIGRATING", target)):
        link, other_id = cluster.node(member), node_id(cluster, other)
        for slot in slots:
            link.execute_command("CLUSTER", "SETSLOT", slot, state, other_id)
    cluster.start_reconciler()
    assert_whole(cluster, KEYS)


def engines(cluster):
    return {
        "slotkeeper" if "slotkeeper_version" in cluster.node(name).info() else "redis"
        for name in pids(cluster)
    }


def test_the_engine_changes_to_slotkeeper_under_a_writer(cluster):
    with writing(cluster.client, with_deadlines=True) as writer:
        cluster.apply(engine="slotkeeper")
    assert engines(cluster) == {"slotkeeper"}
    assert writer.lost() == []
    assert_whole(cluster, KEYS)


@pytest.mark.parametrize("peer", ["redis-8"], indirect=True)
def test_the_engine_stays_while_clients_use_a_command_that_slotkeeper_lacks(peer):
    with cluster_of(1, 0, engine="redis") as cluster:
        node = cluster.node(cluster.primary())
        node.execute_command("XDELEX", "stream", "IDS", 1, "1-1")
        cluster.apply(engine="slotkeeper", wait=False)
        assert "has run XDELEX" in await_degraded(cluster, "EngineChangeRefused").message
        assert engines(cluster) == {"redis"}
        node.config_resetstat()
        cluster.wait_until_ready()
        assert engines(cluster) == {"slotkeeper"}
        assert not set(FOREIGN_WRITES) & set(cluster.node(cluster.primary()).command())
