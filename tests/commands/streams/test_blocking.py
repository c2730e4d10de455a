"""Readers that wait for entries."""

import pytest

from tests.support.waiting import wait_until
from tests.support.wire import NULL_ARRAY, ReplyError

ENTRY = [[b"s", [[b"1-0", [b"f", b"v"]]]]]
READ_AS_ANN = ("XREADGROUP", "GROUP", "g", "ann", "BLOCK", 0, "STREAMS", "s", ">")


@pytest.fixture
def waiting(node, db):
    """Sends a request that blocks, on a new connection."""
    wires = []

    def start(*request):
        wires.append(node.connect())
        wires[-1].send(*request)
        wait_until(lambda: db.info("clients")["blocked_clients"] == str(len(wires)))
        return wires[-1]

    yield start
    for wire in wires:
        wire.close()
    wait_until(lambda: db.info("clients")["blocked_clients"] == "0")


def test_every_reader_gets_a_new_entry(db, waiting):
    readers = [waiting("XREAD", "BLOCK", 0, "STREAMS", "other", "s", "$", "$") for _ in range(2)]
    db("XADD", "s", 1, "f", "v")
    assert [reader.read() for reader in readers] == [ENTRY, ENTRY]


def test_a_reader_outlasts_another_type_and_a_deleted_entry(db, waiting):
    reader = waiting("XREAD", "BLOCK", 0, "STREAMS", "s", "$")
    db.pipeline([("SET", "s", "x"), ("DEL", "s")])
    db.pipeline([("MULTI",), ("XADD", "s", "0-1", "f", "v"), ("XDEL", "s", "0-1"), ("EXEC",)])
    db("XADD", "s", 1, "f", "v")
    assert reader.read() == ENTRY


def test_a_reader_of_the_last_entry_waits_for_a_first_one(db, waiting):
    reader = waiting("XREAD", "BLOCK", 0, "STREAMS", "s", "t", "+", "+")
    db.pipeline([("MULTI",), ("XADD", "t", 1, "f", "v"), ("XADD", "s", 1, "f", "v"), ("EXEC",)])
    assert reader.read() == [ENTRY[0], [b"t", ENTRY[0][1]]]


def test_a_wait_times_out(db):
    assert db("XREAD", "BLOCK", 10, "STREAMS", "s", "$") == NULL_ARRAY


def test_one_consumer_of_a_group_gets_each_entry(db, waiting):
    db("XGROUP", "CREATE", "s", "g", "$", "MKSTREAM")
    first, second = waiting(*READ_AS_ANN), waiting(*READ_AS_ANN[:3], "bob", *READ_AS_ANN[4:])
    db("XADD", "s", 1, "f", "v")
    db("XADD", "s", 2, "f", "v")
    assert (first.read(), second.read()[0][1][0][0]) == (ENTRY, b"2-0")
    assert db("XPENDING", "s", "g") == [2, b"1-0", b"2-0", [[b"ann", b"1"], [b"bob", b"1"]]]


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (("DEL", "s"), "NOGROUP"),
        (("SET", "s", "x"), "WRONGTYPE"),
        (("FLUSHALL",), "NOGROUP"),
        (("XGROUP", "DESTROY", "s", "g"), "NOGROUP"),
    ],
)
def test_a_consumer_is_told_when_its_group_is_gone(db, waiting, change, code):
    db("XGROUP", "CREATE", "s", "g", "$", "MKSTREAM")
    consumer = waiting(*READ_AS_ANN)
    db(*change)
    reply = consumer.read()
    assert isinstance(reply, ReplyError)
    assert reply.message.startswith(code)
