"""CLIENT, HELLO and the other commands about a connection."""

import re

import pytest

from tests.support.differential import SEEDS, compare, without
from tests.support.waiting import wait_until
from tests.support.wire import Other, ReplyError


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

    normalise = {"HELLO": without(b"id"), "SLOWLOG": drop_slow_commands, "CLIENT": drop_listing}
    # In RESP3, invalidations would come between the replies.
    with node.connect() as ours, reference.connect() as theirs:
        compare(ours, theirs, templates, seed=seed, normalise=normalise)


def test_hello(both):
    for words in (
        ["HELLO"],
        ["CLIENT", "TRACKINGINFO"],
        ["HELLO", 3, "SETNAME", "me"],
        ["CLIENT", "GETNAME"],
        ["HELLO", 2, "AUTH", "x"],
        ["RESET"],
    ):
        ours, theirs = (without(b"id")(wire.ask(*words)) for wire in both)
        assert (type(ours), ours) == (type(theirs), theirs)


def test_client_info_has_the_same_fields_and_states(both):
    def describe(wire):
        wire.pipeline([("CLIENT", "SETNAME", "me"), ("SELECT", 3), ("CLIENT", "NO-EVICT", "on")])
        wire("CLIENT", "TRACKING", "on", "BCAST")
        reply = wire("CLIENT", "INFO")
        fields = re.findall(rb"(\S+)=(\S*)", reply.text[4:] if isinstance(reply, Other) else reply)
        kept = b"name flags db sub psub ssub multi cmd user redir resp".split()
        return [(name, value if name in kept else None) for name, value in fields]

    assert describe(both[0]) == describe(both[1])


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
