"""WAITAOF counts a disk only once it has the write."""

import pytest

from tests.replication.support import QUICK, follow, frozen, start_pair, wait_blocked, wait_in_step
from tests.support.peers import PEERS
from tests.support.wire import ReplyError

ALWAYS = {"appendonly": True, "appendfsync": "always"}
PAIRINGS = [
    ("slotkeeper", False),
    *(pytest.param(peer, leads, marks=pytest.mark.peers) for peer in PEERS for leads in (False, True)),
]


@pytest.mark.parametrize(("engine", "leads"), PAIRINGS)
def test_a_replica_counts_once_its_log_is_synced(servers, engine, leads):
    primary, replica = start_pair(servers, ("slotkeeper", engine), **ALWAYS)
    if leads:
        primary, replica = replica, primary
        primary("REPLICAOF", "NO", "ONE")
        follow(replica, primary)
    primary("INCR", "n")
    assert primary("WAITAOF", 1, 1, 0) == [1, 1]

    replica("CONFIG", "SET", "appendfsync", "no")
    primary("INCR", "n")
    assert primary("WAIT", 1, 0) == 1
    assert primary("WAITAOF", 1, 1, 100) == [1, 0]
    replica("CONFIG", "SET", "appendfsync", "everysec")
    assert primary("WAITAOF", 1, 1, 0) == [1, 1]

    replica("CONFIG", "SET", "appendonly", "no")
    primary("INCR", "n")
    assert primary("WAIT", 1, 0) == 1
    assert primary("WAITAOF", 1, 1, 100) == [1, 0]


@pytest.mark.redis
def test_a_replica_that_says_nothing_of_its_disk_never_counts(servers):
    primary, replica = start_pair(servers, ("slotkeeper", "redis"), **ALWAYS)
    primary("INCR", "n")
    assert primary("WAIT", 1, 0) == 1
    assert primary("WAITAOF", 1, 1, 100) == [1, 0]

    replica("REPLICAOF", "NO", "ONE")
    follow(primary, replica)
    replica("INCR", "n")
    assert replica("WAIT", 1, 0) == 1


def test_the_local_log(servers):
    node = servers.start(appendonly=True, appendfsync="no")
    node("INCR", "n")
    assert node("WAITAOF", 1, 0, 50) == [0, 0]
    node("CONFIG", "SET", "appendfsync", "always")
    assert node("WAITAOF", 1, 0, 0) == [1, 0]

    transaction = [("MULTI",), ("WAITAOF", 1, 0, 0), ("INCR", "n"), ("WAITAOF", 1, 0, 0), ("EXEC",)]
    assert node.wire.pipeline(transaction)[-1] == [[1, 0], 2, [0, 0]]
    assert node("EVAL", "redis.call('incr', 'n') return redis.call('waitaof', 1, 0, 0)", 0) == [0, 0]

    node("CONFIG", "SET", "appendfsync", "no")
    node("INCR", "n")
    waiting = node.connect()
    waiting.send("WAITAOF", 1, 0, 0)
    wait_blocked(node, 1)
    node("CONFIG", "SET", "appendonly", "no")
    assert "appendonly is disabled" in waiting.read().message
    with pytest.raises(ReplyError, match="appendonly is disabled"):
        node("WAITAOF", 1, 0, 0)
    assert node("WAITAOF", 0, 0, 0) == [0, 0]


def test_a_log_whose_base_is_still_being_written_does_not_count(servers):
    primary, replica = servers.start_many(["slotkeeper"] * 2, **QUICK, appendfsync="always")
    follow(replica, primary)
    primary("INCR", "n")
    wait_in_step(primary, replica)
    for node in (primary, replica):
        node("CONFIG", "SET", "rdb-key-save-delay", 60_000_000, "appendonly", "yes")
    primary("INCR", "n")
    assert primary("WAITAOF", 1, 1, 200) == [0, 0]
    for node in (primary, replica):
        node("CONFIG", "SET", "rdb-key-save-delay", 0, "appendonly", "no")
        node("CONFIG", "SET", "appendonly", "yes")
    assert primary("WAITAOF", 1, 1, 0) == [1, 1]


def test_what_was_synced_of_another_stream_does_not_count(servers):
    first, replica = start_pair(servers, **ALWAYS)
    first("SET", "long", "x" * 10_000)
    assert first("WAITAOF", 0, 1, 0) == [1, 1]
    second = servers.start(**QUICK)
    replica("CONFIG", "SET", "appendfsync", "no")
    follow(replica, second)
    second("INCR", "n")
    assert second("WAIT", 1, 0) == 1
    assert second("WAITAOF", 0, 1, 100) == [0, 0]


def test_a_demotion_ends_the_wait(servers):
    primary, replica = start_pair(servers, **ALWAYS)
    with frozen(replica):
        primary("INCR", "n")
        waiting = primary.connect()
        waiting.send("WAITAOF", 0, 1, 0)
        wait_blocked(primary, 1)
        primary("REPLICAOF", "127.0.0.1", replica.port)
        assert waiting.read().message.startswith("UNBLOCKED")
    with pytest.raises(ReplyError, match="cannot be used with replica"):
        primary("WAITAOF", 0, 0, 0)
