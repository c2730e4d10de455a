"""Failovers between real processes. Unless a test sets it, the node timeout is too long to play any part."""

import signal

import pytest

from tests.cluster.partition import measure_partition
from tests.cluster.support import (
    Client,
    Writer,
    cluster_info,
    key_in,
    node_id,
    role,
    start_cluster,
    view_of,
    wait_agreed,
    wait_promoted,
    wait_synced,
    write_safely,
)
from tests.support.waiting import wait_until
from tests.support.wire import ReplyError

KEY = key_in(5)


def test_a_killed_primary_is_replaced_without_waiting_for_the_timeout(servers):
    nodes = primary, _, _, replica = start_cluster(servers, 3, 1)
    write_safely(primary, KEY, "kept")
    primary.kill()
    wait_promoted(replica)
    assert Client(nodes)("APPEND", KEY, "!") == 5
    wait_synced(primary.start())
    wait_agreed(nodes)


def test_a_silent_primary_is_replaced_after_the_timeout_and_steps_down_on_its_return(servers):
    nodes = primary, _, _, replica = start_cluster(servers, 3, 1)
    write_safely(primary, KEY, "kept")
    primary.process.send_signal(signal.SIGSTOP)
    for node in nodes[1:]:
        node("CONFIG", "SET", "cluster-node-timeout", 1500)
    wait_promoted(replica)
    for node in nodes[1:]:
        node("CONFIG", "SET", "cluster-node-timeout", 15_000)
    primary.process.send_signal(signal.SIGCONT)
    wait_synced(primary)
    wait_agreed(nodes)
    assert primary.wire.ask("GET", KEY) == ReplyError(f"MOVED 5 {replica.address}")


def test_sigterm_hands_over_and_loses_no_write(servers):
    nodes = primary, _, _, replica = start_cluster(servers, 3, 1, cluster_fast_failover=False)
    with Writer(nodes):
        assert primary.stop() == 0
        assert role(replica) == "master"


def test_a_whole_cluster_stops_at_once_and_comes_back_with_its_data(servers):
    nodes = start_cluster(servers, 3, 3, appendonly=True)
    Client(nodes)("SET", KEY, "kept")
    for node in nodes:
        node.process.send_signal(signal.SIGTERM)
    assert [node.wait_exit() for node in nodes] == [0] * 6
    for node in [node.launch() for node in nodes]:
        node.wait_ready()
    wait_agreed(nodes)
    assert Client(nodes)("GET", KEY) == b"kept"


def test_manual_failovers_back_and_forth_lose_no_write(servers):
    nodes = primary, _, replica = start_cluster(servers, 2, 1)
    with Writer(nodes) as writer:
        for heir, former in [(replica, primary), (primary, replica)] * 2:
            heir("CLUSTER", "FAILOVER")
            wait_promoted(heir)
            wait_synced(former)
            writer.wait_for_more()


def start_slow_script(primary):
    """It appends to KEY at its start and again a second or two later. Returns its client."""
    append = "redis.call('APPEND', KEYS[1], 'half')"
    linger = "local t = redis.call('TIME')[1] + 2 while redis.call('TIME')[1] + 0 < t do end"
    primary("CONFIG", "SET", "busy-reply-threshold", 10)
    client = primary.connect()
    client.send("EVAL", f"{append} {linger} return {append}", 1, KEY)
    wait_until(lambda: primary.wire.ask("GET", KEY) is not None, "the script to be busy or over")
    return client


def test_a_manual_failover_waits_for_a_running_script(servers):
    primary, replica = start_cluster(servers, 1, 1)
    client = start_slow_script(primary)
    replica("CLUSTER", "FAILOVER")
    assert client.read() == 8
    wait_promoted(replica)
    assert replica("GET", KEY) == b"halfhalf"


def test_a_primary_that_is_deposed_during_a_script_finishes_it_and_keeps_none_of_it(servers):
    primary, replica = start_cluster(servers, 1, 1)
    write_safely(primary, b"{%b}earlier" % KEY, "kept")
    client = start_slow_script(primary)
    replica("CLUSTER", "FAILOVER", "TAKEOVER")
    assert client.read() == 8
    wait_synced(primary)
    assert primary("DEBUG", "DIGEST") == replica("DEBUG", "DIGEST")


def test_a_slot_that_is_lost_during_a_script_is_dropped_after_it(servers):
    loser, taker = start_cluster(servers, 2)
    client = start_slow_script(loser)
    taker("CLUSTER", "SETSLOT", 5, "NODE", node_id(taker))
    assert client.read() == 8
    wait_until(lambda: loser("DBSIZE") == 0, "the keys to be dropped")
    assert loser.wire.ask("GET", KEY) == ReplyError(f"MOVED 5 {taker.address}")


def test_a_replica_that_never_synced_does_not_take_over(servers):
    primary, second, third, replica = start_cluster(servers, 3, 1, cluster_replica_validity_factor=0)
    write_safely(primary, KEY, "from the first shard")
    second("CONFIG", "SET", "requirepass", "keeps the replica out")
    replica("CLUSTER", "REPLICATE", second_id := node_id(second))
    wait_until(lambda: view_of(third)[node_id(replica)].primary == second_id)
    second.kill()
    for node in (primary, third, replica):
        node("CONFIG", "SET", "cluster-node-timeout", 1500)
    wait_until(lambda: "fail" in view_of(replica)[second_id].flags)
    assert "has not finished a sync" in replica.wire.ask("CLUSTER", "FAILOVER", "FORCE").message
    assert role(replica) == "slave"
    replica("CLUSTER", "FAILOVER", "TAKEOVER")
    wait_until(lambda: cluster_info(third)["cluster_state"] == "ok")


def test_a_migration_survives_a_failover_at_each_end(servers):
    nodes = source, target, _, source_heir, target_heir = start_cluster(servers, 3, 2)
    moved, staying = KEY, b"{%b}staying" % KEY
    source("MSET", moved, "moved", staying, "staying")
    target("CLUSTER", "SETSLOT", 5, "IMPORTING", node_id(source))
    source("CLUSTER", "SETSLOT", 5, "MIGRATING", node_id(target))
    source("MIGRATE", "127.0.0.1", target.port, moved, 0, 60_000)
    source("WAIT", 1, 0)
    source_heir("READONLY")
    assert source_heir.wire.ask("GET", moved) == ReplyError(f"ASK 5 {target.address}")

    for primary, heir in ((source, source_heir), (target, target_heir)):
        primary.kill()
        wait_promoted(heir)
    client = Client(nodes)
    wait_until(
        lambda: view_of(source_heir)[node_id(source_heir)].slots[-1] == f"[5->-{node_id(target_heir)}]"
    )
    assert [client("GET", key) for key in (moved, staying)] == [b"moved", b"staying"]

    source_heir("MIGRATE", "127.0.0.1", target_heir.port, staying, 0, 60_000)
    for node in (target_heir, source_heir):
        node("CLUSTER", "SETSLOT", 5, "NODE", node_id(target_heir))
    assert target_heir("MGET", moved, staying) == [b"moved", b"staying"]


@pytest.mark.root
def test_a_primary_cut_off_by_a_firewall_stops_before_it_is_replaced():
    times = measure_partition("slotkeeper", timeout=3000)
    assert times["minority stops"] < times["majority recovers"]
