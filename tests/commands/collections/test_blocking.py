"""Blocking pops and moves. Every test also runs against Redis, which keeps the expectations honest."""

import pytest

from tests.support.waiting import wait_until
from tests.support.wire import NULL_ARRAY, ReplyError

LIST_PUSH, ZSET_ADD = ("RPUSH", "key", "a", "b", "c"), ("ZADD", "key", 1, "a", 2, "b", 3, "c")
WAITS = [
    (("BLPOP", "other", "key", "<timeout>"), LIST_PUSH, [b"key", b"a"]),
    (("BRPOP", "key", "key", "<timeout>"), LIST_PUSH, [b"key", b"c"]),
    (("BLMPOP", "<timeout>", 2, "other", "key", "RIGHT", "COUNT", 2), LIST_PUSH, [b"key", [b"c", b"b"]]),
    (("BLMOVE", "key", "other", "LEFT", "RIGHT", "<timeout>"), LIST_PUSH, b"a"),
    (("BRPOPLPUSH", "key", "other", "<timeout>"), LIST_PUSH, b"c"),
    (("BZPOPMIN", "other", "key", "<timeout>"), ZSET_ADD, [b"key", b"a", b"1"]),
    (("BZPOPMAX", "key", "<timeout>"), ZSET_ADD, [b"key", b"c", b"3"]),
    (("BZMPOP", "<timeout>", 1, "key", "MIN", "COUNT", 2), ZSET_ADD, [b"key", [[b"a", b"1"], [b"b", b"2"]]]),
]
each_wait = pytest.mark.parametrize(("request_", "write", "reply"), WAITS, ids=[wait[0][0] for wait in WAITS])


@pytest.fixture(params=["node", pytest.param("reference", marks=pytest.mark.redis)])
def server(request):
    server = request.getfixturevalue(request.param)
    server("FLUSHALL")
    return server


@pytest.fixture
def block(server):
    """Sends a command on a new connection and returns that once the server has made it wait."""
    wires = []

    def start(*words):
        count = blocked(server)
        wires.append(server.connect())
        wires[-1].send(*with_timeout(words, 0))
        wait_until(lambda: blocked(server) == count + 1, "the client to block")
        return wires[-1]

    yield start
    for wire in wires:
        wire.close()
    wait_until(lambda: blocked(server) == 0, "the clients to leave")


def blocked(server):
    return int(server.info("clients")["blocked_clients"])


def with_timeout(words, seconds):
    return [seconds if word == "<timeout>" else word for word in words]


@each_wait
def test_a_write_ends_the_wait(server, block, request_, write, reply):
    waiter = block(*request_)
    assert server(*write) == 3
    assert waiter.read() == reply


@each_wait
def test_a_value_of_another_type_does_not(server, block, request_, write, reply):
    waiter = block(*request_)
    server("SADD", "key", "member")
    assert blocked(server) == 1
    server("DEL", "key")
    server(*write)
    assert waiter.read() == reply


@pytest.mark.parametrize("request_", [wait[0] for wait in WAITS], ids=lambda words: words[0])
def test_a_timeout_gives_a_null_array(server, request_):
    assert server(*with_timeout(request_, 0.01)) == NULL_ARRAY


def test_clients_are_served_in_order_while_items_last(server, block):
    first, second, third = (block("BLPOP", "key", 0) for _ in range(3))
    server("RPUSH", "key", "a", "b")
    assert [first.read(), second.read()] == [[b"key", b"a"], [b"key", b"b"]]
    assert (blocked(server), server("EXISTS", "key")) == (1, 0)
    server("RPUSH", "key", "c")
    assert third.read() == [b"key", b"c"]


def test_a_transaction_is_seen_only_as_a_whole(server, block):
    waiter = block("BLPOP", "key", 0)
    server.wire.pipeline([("MULTI",), ("RPUSH", "key", "gone"), ("DEL", "key"), ("EXEC",)])
    server.wire.pipeline([("MULTI",), ("RPUSH", "key", "a"), ("LPUSH", "key", "b"), ("EXEC",)])
    assert waiter.read() == [b"key", b"b"]


def test_a_move_wakes_whoever_waits_on_its_target(server, block):
    last = block("BLPOP", "c", 0)
    movers = [block("BLMOVE", source, target, "LEFT", "LEFT", 0) for source, target in ("bc", "ab")]
    server("RPUSH", "a", "item")
    assert [mover.read() for mover in movers] == [b"item", b"item"]
    assert last.read() == [b"c", b"item"]
    assert server("DBSIZE") == 0


def test_a_move_to_another_type_leaves_the_item_for_the_next_client(server, block):
    mover, popper = block("BRPOPLPUSH", "key", "text", 0), block("BLPOP", "key", 0)
    server("SET", "text", "x")
    server("RPUSH", "key", "item")
    assert mover.read() == ReplyError("WRONGTYPE Operation against a key holding the wrong kind of value")
    assert popper.read() == [b"key", b"item"]


def test_a_client_that_left_takes_nothing(server, block):
    block("BLPOP", "key", 0).close()
    wait_until(lambda: blocked(server) == 0, "the client to leave")
    server("RPUSH", "key", "item")
    assert server("LRANGE", "key", 0, -1) == [b"item"]


@pytest.mark.parametrize(
    "arrival", [("RENAME", "source", "key"), ("COPY", "source", "key"), ("SORT", "source", "STORE", "key")]
)
def test_a_list_may_arrive_whole(server, block, arrival):
    waiter = block("BLPOP", "key", 0)
    server("RPUSH", "source", 1, 2)
    server(*arrival)
    assert waiter.read() == [b"key", b"1"]


def test_a_list_that_expired_before_the_turn_is_not_served(server, block):
    block("BLPOP", "key", 0)
    writes = [("RPUSH", "key", "item"), ("PEXPIRE", "key", 1), ("DEBUG", "SLEEP", 0.01)]
    *_, exists = server.wire.pipeline([("MULTI",), *writes, ("EXEC",), ("EXISTS", "key")])
    assert (exists, blocked(server)) == (0, 1)


@pytest.mark.parametrize("seconds", ["1e30", "inf", "-inf", (2**63 - 1) // 1000])
def test_a_timeout_that_ends_beyond_64_bits_is_refused(node, reported, seconds):
    refusal = node.wire.ask("BLPOP", "key", seconds)
    assert isinstance(refusal, ReplyError)
    assert refusal == reported.wire.ask("BLPOP", "key", seconds)


def test_the_longest_timeouts_wait(server, block):
    popper = block("BLPOP", "key", 2**62 // 1000)
    reader = block("XREAD", "BLOCK", 2**62 + 1, "STREAMS", "stream", "$")
    server.wire.pipeline([LIST_PUSH, ("XADD", "stream", "1-1", "f", "v")])
    assert popper.read() == [b"key", b"a"]
    assert reader.read() == [[b"stream", [[b"1-1", [b"f", b"v"]]]]]
