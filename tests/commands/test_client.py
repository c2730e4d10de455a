"""CLIENT, HELLO and the other commands about a connection."""

import re

import pytest

from tests.support.differential import SEEDS, compare, without
from tests.support.waiting import wait_until
from tests.support.wire import Other, ReplyError, encode


@pytest.mark.parametrize("seed", SEEDS)
def test_client(node, reference, seed):
    templates = [
        "CLIENT SETNAME <value>",
        "CLIENT GETNAME|GETREDIR|TRACKINGINFO|UNPAUSE|nonsense",
        "CLIENT NO-EVICT on|OFF|maybe",
        "CLIENT TRACKING on|on|off [BCAST] [OPTIN|OPTOUT] [NOLOOP] [PREFIX x|y|xy] [REDIRECT 999999]",
        "CLIENT CACHING yes|no",
        "CLIENT KILL {ID|TYPE|USER|ADDR|LADDR|SKIPME 999999|0|master|slave|nobody}",
        "CLIENT LIST TYPE|ID 999999|pubsub|junk",
        "CLIENT UNBLOCK 999999 [TIMEOUT|error]",
        "CLIENT PAUSE 0|-1 [WRITE|all]",
        "AUTH [default|nobody] secret",
        "HELLO 1|4|x",
        "SLOWLOG GET 0|-2",
        "LATENCY HISTORY|GRAPH|RESET command",
        "MEMORY USAGE missing [SAMPLES <int>]",
        "MODULE LIST",
    ]

    def drop_slow_commands(reply):
        return [] if type(reply) is list else reply

    def drop_listing(reply):
        return "a listing" if isinstance(reply, bytes) and b" addr=" in reply else reply

    normalise = {"HELLO": without(b"id", b"version"), "SLOWLOG": drop_slow_commands, "CLIENT": drop_listing}
    # In RESP3, invalidations would come between the replies.
    with node.connect() as ours, reference.connect() as theirs:
        compare(ours, theirs, templates, seed=seed, normalise=normalise)


@pytest.mark.parametrize("seed", SEEDS)
def test_what_client_has_gained_since_redis_7_0(both_today, seed):
    templates = [
        "CLIENT SETINFO lib-name|LIB-VER|lib <label>",
        "CLIENT NO-TOUCH on|OFF|maybe",
        "CLIENT KILL MAXAGE 0|-1|x|999999 [TYPE normal]",
        "CLIENT PAUSE 0|9223372036854775807",
        "HELLO 2|3 SETNAME <label> AUTH|junk nobody secret",
        "CLIENT GETNAME",
    ]
    compare(
        *both_today,
        templates,
        seed=seed,
        steps=300,
        pools={"label": ["", "a", "1.2", "a b", "a\n"]},
        damage=0,
    )


def test_kill_by_age_spares_the_young(servers):
    server = servers.start()
    old = server.connect()
    wait_until(lambda: b" age=0 " not in old("CLIENT", "INFO"), "the connection to age")
    assert server("CLIENT", "KILL", "MAXAGE", 3600) == 0
    assert server("CLIENT", "KILL", "MAXAGE", 1) == 1
    with pytest.raises(ConnectionError):
        old("PING")


def test_a_client_that_does_not_touch_leaves_keys_cold(servers):
    server = servers.start(maxmemory_policy="allkeys-lfu", lfu_log_factor=0, lfu_decay_time=0)
    server("SET", "k", 1)
    cold, quiet = server("OBJECT", "FREQ", "k"), server.connect()
    quiet("CLIENT", "NO-TOUCH", "on")
    quiet.pipeline([("GET", "k"), ("MULTI",), ("INCR", "k"), ("EXEC",), ("SET", "k", 5)])
    assert quiet("EVAL", "return redis.call('get', 'k')", 0) == b"5"
    assert server("OBJECT", "FREQ", "k") == cold
    quiet("TOUCH", "k")
    server("EVAL", "return redis.call('get', 'k')", 0)
    quiet.pipeline([("RESET",), ("GET", "k")])
    assert server("OBJECT", "FREQ", "k") == cold + 3


def test_a_connection_counts_its_traffic(db):
    fields = dict(re.findall(rb"(tot-\S+)=(\S*)", db("CLIENT", "INFO")))
    received = len(encode("FLUSHALL") + encode("CLIENT", "INFO"))
    totals = [int(fields[name]) for name in (b"tot-net-in", b"tot-net-out", b"tot-cmds")]
    assert totals == [received, len("+OK\r\n"), 1]


def test_hello(both):
    for words in (
        ["HELLO"],
        ["CLIENT", "TRACKINGINFO"],
        ["HELLO", 3, "SETNAME", "me"],
        ["CLIENT", "GETNAME"],
        ["HELLO", 2, "AUTH", "x"],
        ["RESET"],
    ):
        ours, theirs = (without(b"id", b"version")(wire.ask(*words)) for wire in both)
        assert (type(ours), ours) == (type(theirs), theirs)


def test_client_info_has_the_same_fields_and_states(both_today):
    def describe(wire):
        wire.pipeline([("CLIENT", "SETNAME", "me"), ("SELECT", 3), ("CLIENT", "NO-EVICT", "on")])
        wire.pipeline([("CLIENT", "SETINFO", "lib-name", "py"), ("CLIENT", "SETINFO", "lib-ver", "1.0")])
        wire.pipeline(
            [("CLIENT", "NO-TOUCH", "on"), ("WATCH", "a", "b"), ("CLIENT", "TRACKING", "on", "BCAST")]
        )
        reply = wire("CLIENT", "INFO")
        fields = re.findall(rb"(\S+)=(\S*)", reply.text[4:] if isinstance(reply, Other) else reply)
        kept = b"name flags db sub psub ssub multi watch cmd user redir resp lib-name lib-ver".split()
        return [(name, value if name in kept else None) for name, value in fields]

    ours, theirs = map(describe, both_today)
    assert ours == [*theirs, (b"tot-net-in", None), (b"tot-net-out", None), (b"tot-cmds", None)]


def test_a_pause_holds_writes_until_it_is_lifted(servers):
    server = servers.start()
    writer = server.connect()
    server("CLIENT", "PAUSE", 600_000, "WRITE")
    writer.send("SET", "k", 1)
    wait_until(lambda: server.info()["blocked_clients"] == "1", "the write to wait")
    assert server("GET", "k") is None
    server("CLIENT", "UNPAUSE")
    assert writer.read() == "OK"


def test_a_blocked_client_can_be_released(node):
    with node.connect() as waiter:
        waiter_id = waiter("CLIENT", "ID")
        waiter.send("BLPOP", "nothing", 0)
        wait_until(lambda: node("CLIENT", "UNBLOCK", waiter_id, "ERROR"), "the client to block")
        assert waiter.read() == ReplyError("UNBLOCKED client unblocked via CLIENT UNBLOCK")
