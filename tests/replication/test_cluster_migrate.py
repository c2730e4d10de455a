"""MIGRATE between the shards of a cluster. Each test is named after the fault that it rules out."""

import os

import pytest

from tests.cluster.support import key_in, start_cluster
from tests.replication.support import frozen, is_answered, migrate, open_slot, wait_blocked
from tests.support.servers import ENGINES
from tests.support.waiting import wait_until
from tests.support.wire import encode

KEY = key_in(0)
HUGE = int(os.environ.get("MIGRATE_FIELDS", "500000"))


def asking(server, *words):
    return server.wire.pipeline([("ASKING",), words])[1]


@pytest.mark.parametrize("engine", ENGINES)
def test_the_source_drops_a_key_that_the_targets_replica_lacks(servers, engine):
    target, source, replica = start_cluster(servers, [engine, "slotkeeper"], [engine])
    key = key_in(16383)
    source("SET", key, "value")
    wait_until(lambda: target("ROLE")[2], "the replica to be online")
    open_slot(16383, source, target)
    with frozen(replica):
        assert source.wire.ask(*migrate(target, key, timeout=300)).message.startswith("IOERR")
        assert source("APPEND", key, "!") == 6
    assert source(*migrate(target, key)) == "OK"
    assert replica.info("keyspace")["db0"].startswith("keys=1,")
    assert asking(target, "GET", key) == b"value!"


def test_a_write_during_the_move_is_lost(servers):
    source, target = start_cluster(servers, 2)
    source("SET", KEY, "value")
    open_slot(0, source, target)
    mover, writer = source.connect(), source.connect()
    with frozen(target):
        mover.send(*migrate(target, KEY))
        wait_blocked(source, 1)
        writer.send("APPEND", KEY, "!")
        wait_blocked(source, 2)
    assert mover.read() == "OK"
    assert writer.read().message == f"ASK 0 {target.address}"


@pytest.mark.parametrize("engine", ENGINES)
def test_only_the_exec_of_a_transaction_is_redirected(servers, engine):
    """A client that is told so at EXEC alone sends EXEC alone to the target."""
    source, target = start_cluster(servers, [engine, engine])
    source("SET", KEY, 1)
    open_slot(0, source, target)
    mover, writer = source.connect(), source.connect()
    target("CLIENT", "PAUSE", 60_000, "WRITE")
    mover.send(*migrate(target, KEY))
    wait_blocked(target, 1)
    writer.socket.sendall(encode("MULTI") + encode("INCR", KEY) + encode("EXEC"))
    if engine == "slotkeeper":
        wait_blocked(source, 2)
    target("CLIENT", "UNPAUSE")
    assert writer.read() == "OK"
    assert writer.read().message == f"ASK 0 {target.address}"
    assert writer.read().message.startswith("EXECABORT")


def test_a_transaction_that_only_reads_a_key_in_flight_does_not_wait(servers):
    source, target = start_cluster(servers, 2)
    other = b"{%s}other" % KEY
    source("MSET", KEY, 1, other, 1)
    open_slot(0, source, target)
    with frozen(target):
        source.connect().send(*migrate(target, KEY))
        wait_blocked(source, 1)
        assert source.wire.pipeline([("MULTI",), ("GET", KEY), ("INCR", other), ("EXEC",)])[-1] == [b"1", 2]


def test_keys_of_several_slots_leave_before_all_are_open(servers):
    source, target = start_cluster(servers, 2)
    keys = [key_in(slot) for slot in range(3)]
    for key in keys:
        source("SET", key, key)
    open_slot(0, source, target)
    open_slot(1, source, target)
    assert source.wire.ask(*migrate(target, *keys)).message.startswith("CROSSSLOT")
    assert source.wire.ask("MGET", *keys[:2]).message.startswith("CROSSSLOT")
    open_slot(2, source, target)
    assert source(*migrate(target, *keys)) == "OK"
    assert source("DBSIZE") == 0
    assert [asking(target, "GET", key) for key in keys] == [source("ECHO", key) for key in keys]


def test_a_retry_over_several_slots_trips_on_its_own_copies(servers):
    target, source, replica = start_cluster(servers, 2, ["slotkeeper"])
    keys = [key_in(16382), key_in(16383)]
    wait_until(lambda: target("ROLE")[2], "the replica to be online")
    for slot, key in enumerate(keys, 16382):
        source("SET", key, "old")
        open_slot(slot, source, target)
    with frozen(replica):
        assert source.wire.ask(*migrate(target, *keys, timeout=300)).message.startswith("IOERR")
    for key in keys:
        source("SET", key, "new")
    assert source(*migrate(target, *keys)) == "OK"
    assert [asking(target, "GET", key) for key in keys] == [b"new", b"new"]


def test_a_slot_that_is_no_longer_imported_takes_keys(servers):
    source, target = start_cluster(servers, 2)
    source("SET", KEY, "value")
    open_slot(0, source, target)
    restore = ("RESTORE-ASKING", KEY, 0, source("DUMP", KEY), "REPLACE")
    assert target(*restore) == "OK"
    _, refusal = target.wire.pipeline([("CLUSTER", "SETSLOT", 0, "STABLE"), restore])
    assert refusal.message == f"MOVED 0 {source.address}"


def test_an_abandoned_attempt_overwrites_its_retry(servers):
    [target] = start_cluster(servers, 1)
    abandoned, other_shard, retry = (target.connect() for _ in range(3))
    for wire, token in ((abandoned, "shard:1"), (other_shard, "other:1"), (retry, "shard:2")):
        wire("REPLCONF", "slotkeeper-migration", token)
    with pytest.raises(ConnectionError):
        abandoned("SET", KEY, "stale")
    assert other_shard("GET", KEY) is retry("GET", KEY) is None


@pytest.mark.timeout(900)
def test_a_huge_key_blocks_both_ends(servers):
    source, target = start_cluster(servers, 2)
    for start in range(0, HUGE, 50_000):
        source("HSET", KEY, *(word for field in range(start, start + 50_000) for word in (field, "value")))
    open_slot(0, source, target)
    assert source.wire.ask(*migrate(target, KEY, timeout=1)).message.startswith("IOERR")
    mover, served, near, far = source.connect(), 0, key_in(1), key_in(16383)
    mover.send(*migrate(target, KEY, timeout=600_000))
    while not is_answered(mover):
        served = source("INCR", near)
        target("INCR", far)
    assert mover.read() == "OK"
    assert served >= 5
    assert asking(target, "HLEN", KEY) == HUGE
    assert source("CLUSTER", "COUNTKEYSINSLOT", 0) == 0
