"""`durability sync` on real nodes, one accident at a time."""

import shutil
import signal

import pytest

from tests.cluster.support import key_in, meet, node_id, role, start_cluster, wait_agreed
from tests.replication.support import frozen, is_answered, migrate, open_slot
from tests.support.waiting import wait_until
from tests.support.wire import ReplyError

KEY = key_in(0)
PATIENT = {"durability_replica_timeout": 600_000, "durability_hold_timeout": 600_000}


def start(servers, primaries=3, replicas=1, **options):
    """The first node is the primary of KEY, and the last is its replica."""
    nodes = start_cluster(servers, primaries, replicas, **{"durability": "sync"} | PATIENT | options)
    wait_in_sync(nodes[0], nodes[-1])
    return nodes


def wait_in_sync(primary, replica):
    wait_until(lambda: replica.info().get("durability_in_sync") == "1", "the replica's ticket")
    wait_until(lambda: primary.info().get("durability_in_sync_ids") == node_id(replica), "the in-sync set")
    wait_until(lambda: primary.wire.ask("DEL", key_in(1)) == 0, "a write")


def wait_held(server, count):
    wait_until(lambda: server.info()["durability_held_clients"] == str(count), f"{count} held clients")


def read_when_served(server, *words):
    return wait_until(lambda: [server(*words)], f"{server} to serve", ignoring=ReplyError)[0]


def test_nothing_shows_a_write_before_the_replica_has_it(servers):
    primary, replica = start(servers, primaries=1)
    writer, reader, script, popper = wires = [primary.connect() for _ in range(4)]
    popper.send("BLPOP", KEY, 0)
    wait_until(lambda: primary.info()["blocked_clients"] == "1", "the client to block")
    with frozen(replica):
        writer.send("RPUSH", KEY, "a", "b")
        writer.send("PING")
        wait_held(primary, 2)
        reader.send("LRANGE", KEY, 0, -1)
        script.send("EVAL", "return redis.call('LLEN', KEYS[1])", 1, KEY)
        wait_held(primary, 4)
        assert not any(map(is_answered, wires))
    assert [wire.read() for wire in (*wires, writer)] == [2, [b"b"], 1, [KEY, b"a"], "PONG"]


def test_a_replica_shows_a_write_only_once_its_sibling_has_it(servers):
    primary, reader, sibling = start_cluster(servers, 1, 2, durability="sync", **PATIENT)
    wait_until(lambda: primary.info()["durability_in_sync_replicas"] == "2", "both replicas")
    wire = reader.connect()
    wire("READONLY")
    with frozen(sibling):
        primary.connect().send("SET", KEY, "value")
        wait_until(lambda: "db0" in reader.info("keyspace"), "the write to arrive")
        wire.send("GET", KEY)
        wait_held(reader, 1)
    assert wire.read() == b"value"


def test_a_dropped_replica_is_not_elected_and_a_readmitted_one_is(servers):
    primary, *_, replica = nodes = start(servers)
    with frozen(replica):
        primary("CONFIG", "SET", "durability-replica-timeout", 100)
        primary("CLIENT", "KILL", "TYPE", "replica")
        assert primary("SET", KEY, "acknowledged") == "OK"
        primary.kill()
    wait_until(lambda: "dropped from the in-sync set" in nodes[1].log + nodes[2].log, "a voter to refuse")
    assert role(replica) == "slave"
    wait_in_sync(primary.start(), replica)
    primary.kill()
    assert read_when_served(replica, "GET", KEY) == b"acknowledged"
    assert replica("SET", KEY, "alone") == "OK"


def test_a_primary_without_witnesses_cannot_drop_its_replica(servers):
    primary, first, second, replica = start(servers)
    primary("CONFIG", "SET", "durability-hold-timeout", 300)
    with frozen(first), frozen(second):
        replica.kill()
        with pytest.raises(ConnectionError):
            primary.connect()("SET", KEY, "unknown")
    wait_until(
        lambda: primary.connect().ask("SET", KEY, "known") == "OK", "a write", ignoring=ConnectionError
    )


def test_a_primary_that_restarts_without_its_log_gives_way(servers):
    primary, *others, replica = start(servers)
    primary("SET", KEY, "acknowledged")
    with frozen(replica):
        primary.kill()
        shutil.rmtree(primary.folder / "appendonlydir")
        primary.start()
    assert read_when_served(replica, "GET", KEY) == b"acknowledged"
    wait_agreed([primary, *others, replica])


def test_a_replica_that_restarts_empty_has_no_ticket(servers):
    primary, replica = start(servers, primaries=1)
    with frozen(primary):
        replica.restart(signal.SIGKILL)
        wait_until(lambda: replica.info()["durability_in_sync"] == "1", "the ticket to be read back")
        replica.kill()
        shutil.rmtree(replica.folder / "appendonlydir")
        assert replica.start().info()["durability_in_sync"] == "0"
    wait_in_sync(primary, replica)


def test_writes_are_refused_below_the_minimum_of_copies(servers):
    primary, replica = start(servers, primaries=1, durability_min_copies=2)
    primary("SET", KEY, "twice")
    replica.kill()
    wait_until(lambda: primary.info()["durability_state"] == "refusing", "the loss to be noticed")
    with pytest.raises(ReplyError, match="NOREPLICAS"):
        primary("SET", KEY, "once")
    assert primary("GET", KEY) == b"twice"
    wait_in_sync(primary, replica.start())


def test_the_mode_is_switched_on_a_live_cluster(servers):
    primary, replica = start_cluster(servers, 1, 1, **PATIENT)
    primary("CONFIG", "SET", "durability", "sync")
    assert primary("SET", KEY, 1) == "OK"
    assert primary.info()["durability_state"] == "switching"
    replica("CONFIG", "SET", "durability", "sync")
    wait_in_sync(primary, replica)
    wait_until(lambda: primary.info()["durability_state"] == "ok", "the switch")
    writer = primary.connect()
    with frozen(replica):
        writer.send("SET", KEY, 2)
        wait_held(primary, 1)
        primary("CONFIG", "SET", "durability", "async")
        assert writer.read() == "OK"
    wait_until(lambda: replica.info()["durability_in_sync"] == "0", "the ticket to be withdrawn")


@pytest.mark.redis
def test_a_redis_member_is_named_as_the_obstacle(servers):
    [primary] = start_cluster(servers, 1, durability="sync")
    stranger = servers.start("redis", cluster_enabled=True)
    meet(primary, stranger)
    wait_until(lambda: node_id(stranger) in str(primary.wire.ask("SET", KEY, 1)), "writes to be refused")
    primary("CONFIG", "SET", "durability", "async")
    with pytest.raises(ReplyError, match="every member of the cluster to be Slotkeeper"):
        primary("CONFIG", "SET", "durability", "sync")


def test_a_key_whose_move_was_interrupted_cannot_be_deleted_until_it_is_repeated(servers):
    source, target, heir = start(servers, primaries=2)
    first = b"{%b}first" % KEY
    source("MSET", first, 1, KEY, "value")
    open_slot(0, source, target)
    source(*migrate(target, first))
    with frozen(target):
        assert source.wire.ask(*migrate(target, KEY, timeout=2000)).message.startswith("IOERR")
    heir("CLUSTER", "FAILOVER")
    wait_until(lambda: role(heir) == "master", "the handover")
    assert read_when_served(heir, "GET", KEY) == b"value"
    with pytest.raises(ReplyError, match="TRYAGAIN"):
        heir("DEL", KEY)
    assert heir(*migrate(target, KEY)) == "OK"
    assert target.wire.pipeline([("ASKING",), ("GET", KEY)]) == ["OK", b"value"]
