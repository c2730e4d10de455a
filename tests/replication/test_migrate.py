"""MIGRATE between standalone nodes."""

import pytest

from tests.replication.support import (
    PAIRINGS,
    assert_same_data,
    frozen,
    is_answered,
    migrate,
    start_pair,
    wait_blocked,
)
from tests.support.ports import free_port
from tests.support.waiting import wait_until
from tests.support.wire import ReplyError


@pytest.fixture(scope="module")
def other_node(module_servers):
    return module_servers.start()


@pytest.fixture
def target(other_node):
    other_node("FLUSHALL")
    return other_node


@pytest.mark.parametrize("engines", PAIRINGS, ids="-to-".join)
def test_many_keys_move_with_their_lifetimes(servers, engines):
    source, target = servers.start_many(engines)
    keys = [f"key:{number}" for number in range(3000)]
    source.wire.pipeline([("SET", key, key) for key in keys])
    source("SET", "large", "".join(keys) * 40, "EX", 1000)
    source("HSET", "hash", *keys)
    digests = source("DEBUG", "DIGEST-VALUE", "large", "hash", *keys)
    assert source(*migrate(target, "large", "missing", "hash", *keys, database=2)) == "OK"
    target("SELECT", 2)
    assert target("DEBUG", "DIGEST-VALUE", "large", "hash", *keys) == digests
    assert 0 < target("TTL", "large") <= 1000
    assert source("DBSIZE") == 0


def test_a_key_that_the_target_refuses_stays_and_the_others_go(db, target):
    db("MSET", "taken", "ours", "free", "ours")
    target("SET", "taken", "theirs")
    with pytest.raises(ReplyError, match="Target instance replied with error: BUSYKEY"):
        db(*migrate(target, "taken", "free"))
    assert db("KEYS", "*") == [b"taken"]
    assert db(*migrate(target, "taken", options=["COPY", "REPLACE"])) == "OK"
    assert db("GET", "taken") == target("GET", "taken") == b"ours"


def test_a_key_stays_if_the_database_or_the_target_is_missing(db, target):
    db("SET", "key", "value")
    assert "DB index" in db.ask(*migrate(target, "key", database=99)).message
    for host, port in (("127.0.0.1", free_port()), ("127.0.0.1", 70_000), ("127.0.0.1", -1)):
        assert db.ask("MIGRATE", host, port, "key", 0, 1000).message.startswith("IOERR")
    assert db("GET", "key") == b"value"


def test_a_login_is_not_lent_to_the_next_caller(db, servers):
    target = servers.start()
    target("CONFIG", "SET", "requirepass", "secret")
    db("MSET", "a", 1, "b", 2)
    assert db(*migrate(target, "a", options=["AUTH2", "default", "secret"])) == "OK"
    assert "NOAUTH" in db.ask(*migrate(target, "b")).message
    assert "WRONGPASS" in db.ask(*migrate(target, "b", options=["AUTH", "wrong"])).message
    assert db("KEYS", "*") == [b"b"]


@pytest.mark.parametrize(
    "write",
    [
        [("APPEND", "key", "!")],
        [("MULTI",), ("APPEND", "key", "!"), ("EXEC",)],
        [("EVAL", "return redis.call('APPEND', KEYS[1], '!')", 1, "key")],
    ],
    ids=["plain", "transaction", "script"],
)
def test_a_write_to_a_key_in_flight_waits_while_all_else_is_served(node, db, target, write):
    db("SET", "key", "value")
    mover, writer = node.connect(), node.connect()
    with frozen(target):
        mover.send(*migrate(target, "key"))
        wait_blocked(node, 1)
        for words in write:
            writer.send(*words)
        wait_blocked(node, 2)
        assert db("GET", "key") == b"value"
        assert db("SET", "other", 1) == "OK"
        assert not is_answered(mover)
    assert mover.read() == "OK"
    for _ in write:
        writer.read()
    assert (target("GET", "key"), db("GET", "key")) == (b"value", b"!")


@pytest.mark.parametrize(
    "write", [("APPEND", "key", "!"), ("EVAL", "return redis.call('APPEND', KEYS[1], '!')", 1, "key")]
)
def test_a_write_that_was_queued_before_the_flight_waits_at_exec(node, db, target, write):
    db("SET", "key", "value")
    mover, writer = node.connect(), node.connect()
    assert writer.pipeline([("MULTI",), write]) == ["OK", "QUEUED"]
    with frozen(target):
        mover.send(*migrate(target, "key"))
        wait_blocked(node, 1)
        writer.send("EXEC")
        wait_blocked(node, 2)
    assert (mover.read(), writer.read()) == ("OK", [1])
    assert (target("GET", "key"), db("GET", "key")) == (b"value", b"!")


def test_a_push_by_a_client_that_was_already_blocked_is_not_lost(node, db, target):
    db("RPUSH", "list", "first")
    node.connect().send("BLMOVE", "inbox", "list", "LEFT", "RIGHT", 0)
    mover = node.connect()
    wait_blocked(node, 1)
    with frozen(target):
        mover.send(*migrate(target, "list"))
        wait_blocked(node, 2)
        db("RPUSH", "inbox", "second")
    source_has = mover.read() != "OK"
    assert (db if source_has else target)("LRANGE", "list", 0, -1) == [b"first", b"second"]


def test_a_move_is_finished_although_its_client_has_gone(node, db, target):
    db("SET", "key", "value")
    with frozen(target), node.connect() as mover:
        mover.send(*migrate(target, "key"))
        wait_blocked(node, 1)
    wait_until(lambda: db("DBSIZE") == 0, "the key to go")
    assert target("GET", "key") == b"value"


def test_a_timeout_keeps_the_key_and_frees_it(db, target):
    db("SET", "late", "value")
    with frozen(target):
        assert db.ask(*migrate(target, "late", timeout=50)).message.startswith("IOERR")
    assert db("APPEND", "late", "!") == 6


def test_migrate_works_in_a_transaction(db, target):
    replies = db.pipeline(
        [("MULTI",), ("SET", "key", 1), migrate(target, "key"), ("EXISTS", "key"), ("EXEC",)]
    )
    assert replies[-1] == ["OK", "OK", 0]
    assert target("GET", "key") == b"1"


@pytest.mark.redis
def test_replicas_drop_the_key_too(servers, target):
    source, replica = start_pair(servers, ("slotkeeper", "redis"))
    source("MSET", "goes", 1, "stays", 2)
    source(*migrate(target, "goes"))
    assert_same_data(source, replica)
    assert replica("KEYS", "*") == [b"stays"]
