"""A MIGRATE that was cut short leaves a copy on the target. No client may ever see it."""

import pytest

from tests.cluster.support import (
    key_in,
    node_id,
    role,
    start_cluster,
    wait_agreed,
    wait_promoted,
    wait_synced,
)
from tests.replication.support import frozen, migrate, open_slot
from tests.support.servers import ENGINES, Servers
from tests.support.waiting import wait_until
from tests.support.wire import ReplyError

REMOVALS = {
    "del": lambda key: [("DEL", key)],
    "expiry": lambda key: [("PEXPIRE", key, 1)],
    "eviction": lambda _: [
        ("CONFIG", "SET", "maxmemory-policy", "allkeys-random", "maxmemory", 1),
        ("CONFIG", "SET", "maxmemory", 0),
    ],
    "flushall": lambda _: [("FLUSHALL",)],
    "rename": lambda key: [("RENAME", key, b"{%b}other" % key), ("DEL", b"{%b}other" % key)],
    "script": lambda key: [("EVAL", "return redis.call('DEL', KEYS[1])", 1, key)],
    "transaction": lambda key: [("MULTI",), ("UNLINK", key), ("EXEC",)],
}


def asking(server, *words):
    return server.wire.pipeline([("ASKING",), words])[1]


def wait_for_copy(target, slot):
    wait_until(lambda: target("CLUSTER", "COUNTKEYSINSLOT", slot), "the copy to arrive")


def interrupt(source, target, slot):
    """Returns the key, of which the target now has a copy."""
    key, other = key_in(slot), b"{%b}other" % key_in(slot)
    source("MSET", key, "old", other, "value")
    open_slot(slot, source, target)
    # This leaves a connection, on which the next request is sent without a word from the target.
    source(*migrate(target, other, options=["COPY"]))
    asking(target, "DEL", other)
    with frozen(target):
        assert source.wire.ask(*migrate(target, key, timeout=1000)).message.startswith("IOERR")
    wait_for_copy(target, slot)
    return key


def finish(source, target, slot):
    """As `redis-cli --cluster` does."""
    while keys := source("CLUSTER", "GETKEYSINSLOT", slot, 10):
        source(*migrate(target, *keys))
    for node in (target, source):
        node("CLUSTER", "SETSLOT", slot, "NODE", node_id(target))


def when_served(server, *words):
    return wait_until(lambda: [server(*words)], f"{server} to serve", ignoring=ReplyError)[0]


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    with Servers(tmp_path_factory.mktemp("pair")) as servers:
        yield start_cluster(servers, 2)


@pytest.mark.parametrize(("slot", "removal"), list(enumerate(REMOVALS)))
def test_a_key_that_is_removed_stays_removed(pair, slot, removal):
    source, target = pair
    key = interrupt(source, target, slot)
    for words in REMOVALS[removal](key):
        source(*words)
    wait_until(lambda: source("GET", key) is None, "the key to be gone")
    finish(source, target, slot)
    assert target("GET", key) is None


def test_a_deleted_key_can_be_written_again_and_holds_its_slot_back(pair):
    source, target = pair
    key = interrupt(source, target, 100)
    source("DEL", key, b"{%b}other" % key)
    assert source("CLUSTER", "COUNTKEYSINSLOT", 100) == 1
    assert "still hold keys" in source.wire.ask("CLUSTER", "SETSLOT", 100, "NODE", node_id(target)).message
    assert source(*migrate(target, key, options=["COPY"])) == "NOKEY"
    assert source("APPEND", key, "new") == 3
    finish(source, target, 100)
    assert target("GET", key) == b"new"


def test_a_doubt_outlasts_a_move_that_is_called_off(pair):
    source, target = pair
    key = interrupt(source, target, 101)
    for node in pair:
        node("CLUSTER", "SETSLOT", 101, "STABLE")
    source("DEL", key, b"{%b}other" % key)
    assert source("CLUSTER", "GETKEYSINSLOT", 101, 10) == []
    open_slot(101, source, target)
    finish(source, target, 101)
    assert target("GET", key) is None


def test_a_key_that_has_moved_after_all_is_not_erased(pair):
    source, target = pair
    key = interrupt(source, target, 102)
    source("CLUSTER", "SETSLOT", 102, "STABLE")
    source(*migrate(target, key, options=["REPLACE"]))
    open_slot(102, source, target)
    assert source(*migrate(target, key)) == "NOKEY"
    finish(source, target, 102)
    assert target("GET", key) == b"old"


@pytest.mark.parametrize("engine", ENGINES)
def test_the_copy_is_erased_from_the_targets_successor(servers, engine):
    target, source, heir = start_cluster(servers, [engine, "slotkeeper"], [engine])
    key = interrupt(source, target, 16383)
    wait_for_copy(heir, 16383)
    source("DEL", key)
    heir("CLUSTER", "FAILOVER", "TAKEOVER")
    wait_until(lambda: role(target) == "slave", "the target to step down")
    wait_until(lambda: source.wire.ask("GET", key_in(0)).message.endswith(heir.address), "the news")
    open_slot(16383, source, heir)
    finish(source, heir, 16383)
    assert heir("GET", key) is None


@pytest.mark.parametrize("accident", ["restart", "failover"])
@pytest.mark.parametrize("atomic", [False, True], ids=["alone", "in a transaction"])
def test_the_source_dies_before_it_hears_from_the_target(servers, accident, atomic):
    replicas = int(accident == "failover")
    source, target, *heirs = start_cluster(servers, 2, replicas, appendonly=True, appendfsync="no")
    [heir] = heirs or [source]
    key = key_in(0)
    source("SET", key, "old")
    open_slot(0, source, target)
    target("CLIENT", "PAUSE", 60_000, "WRITE")
    requests = [("MULTI",), migrate(target, key), ("EXEC",)] if atomic else [migrate(target, key)]
    for words in requests:
        source.wire.send(*words)
    wait_until(lambda: target.info("clients")["blocked_clients"] == "1", "the key to be sent")
    with frozen(source):
        target("CLIENT", "UNPAUSE")
        wait_for_copy(target, 0)
        source.kill()
    if heirs:
        wait_until(lambda: heir.info("replication")["master_link_status"] == "down", "the link to close")
        heir("CLUSTER", "FAILOVER", "TAKEOVER")
        wait_promoted(heir)
    else:
        source.start()
    assert when_served(heir, "DEL", key) == 1
    assert heir("GET", key) is None
    finish(heir, target, 0)
    assert when_served(target, "GET", key) is None


def test_a_silent_replica_of_the_source_does_not_stop_a_move(servers):
    source, target, replica = start_cluster(servers, 2, 1)
    source("SET", key_in(0), "value")
    open_slot(0, source, target)
    with frozen(replica):
        assert source(*migrate(target, key_in(0))) == "OK"


@pytest.mark.redis
def test_a_key_that_redis_moved_meanwhile_is_not_erased(servers):
    source, target, redis = nodes = start_cluster(servers, 2, ["redis"])
    key = interrupt(source, target, 0)
    for successor in (redis, source):
        wait_synced(successor)
        successor("CLUSTER", "FAILOVER")
        wait_promoted(successor)
        for node in nodes:
            node.wire.ask("CLUSTER", "SETSLOT", 0, "STABLE")
        wait_agreed(nodes)
        open_slot(0, successor, target)
        successor(*migrate(target, key, options=["REPLACE"]))
    assert asking(target, "GET", key) == b"old"


@pytest.mark.redis
def test_a_key_that_redis_moved_from_the_source_s_own_files_is_not_erased(servers):
    source, target = start_cluster(servers, 2, appendonly=True)
    key = interrupt(source, target, 0)
    for engine in ("redis", "slotkeeper"):
        source.engine = engine
        when_served(source.restart(), "GET", key_in(1))
        source(*migrate(target, key, options=["REPLACE"]))
    assert asking(target, "GET", key) == b"old"


def test_a_source_keeps_the_rest_of_a_slot_that_its_target_claims_too_early(servers):
    source, target = start_cluster(servers, 2)
    source("SET", key_in(0), "unmoved")
    open_slot(0, source, target)
    # As `redis-cli --cluster fix` begins, when the target has most of the keys.
    target("CLUSTER", "SETSLOT", 0, "NODE", node_id(target))
    wait_until(lambda: isinstance(source.wire.ask("GET", key_in(0)), ReplyError), "the source to hear")
    assert source(*migrate(target, *source("CLUSTER", "GETKEYSINSLOT", 0, 10))) == "OK"
    assert target("GET", key_in(0)) == b"unmoved"
