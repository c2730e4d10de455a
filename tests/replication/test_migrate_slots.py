"""MIGRATE with SLOTS, for which the source lists the keys itself."""

import pytest

from tests.cluster.support import key_in, start_cluster
from tests.replication.support import frozen, migrate, open_slot
from tests.support.servers import Servers
from tests.support.waiting import wait_until


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    with Servers(tmp_path_factory.mktemp("pair")) as servers:
        yield start_cluster(servers, 2)


def by_slots(target, *words):
    return *migrate(target)[:-1], "SLOTS", *words


def fill(source, slot, count):
    for number in range(count):
        source("SET", b"{%b}%d" % (key_in(slot), number), number)


def counts(node, *slots):
    return [node("CLUSTER", "COUNTKEYSINSLOT", slot) for slot in slots]


def test_each_request_moves_up_to_its_count_from_the_named_slots(pair):
    source, target = pair
    for slot in (1, 2, 3):
        fill(source, slot, 10)
        open_slot(slot, source, target)
    assert source(*by_slots(target, 15, 1, 2, 1)) == "OK"
    assert counts(target, 1, 2, 3) == [10, 5, 0]
    assert [source(*by_slots(target, 15, 1, 2)) for _ in range(2)] == ["OK", "NOKEY"]
    assert (counts(source, 1, 2, 3), counts(target, 1, 2, 3)) == ([0, 0, 10], [10, 10, 0])


def test_the_copy_of_a_key_that_was_deleted_in_doubt_is_erased(pair):
    source, target = pair
    fill(source, 10, 1)
    open_slot(10, source, target)
    # This leaves a connection, on which the next request is sent without a word from the target.
    source(*migrate(target, key := b"{%b}0" % key_in(10), options=["COPY"]))
    with frozen(target):
        assert source.wire.ask(*migrate(target, key, timeout=200)).message.startswith("IOERR")
    source("DEL", key)
    source(*by_slots(target, 5, 10))
    wait_until(lambda: counts(source, 10) == counts(target, 10) == [0], "the copy to go")


def test_it_is_judged_by_the_keys_that_it_would_move(pair):
    source, target = pair
    for slot in (20, 21):
        fill(source, slot, 1)
    open_slot(20, source, target)
    assert source.wire.ask(*by_slots(target, 5, 20, 21)).message.startswith("CROSSSLOT")
    for rules in (("~shop:*", "+@all"), ("~", "+@all"), ("~*", "+ping")):
        source("ACL", "SETUSER", "shop", "reset", "on", "nopass", *rules)
        (confined := source.connect())("AUTH", "shop", "any")
        assert confined.ask(*by_slots(target, 5, 20)).message.startswith("NOPERM")
    assert confined.ask(*by_slots(target, 5, "no slot")).message.startswith("NOPERM")
    _, refusal, _ = source.wire.pipeline([("MULTI",), by_slots(target, 5, 20), ("DISCARD",)])
    assert "not allowed inside a transaction" in refusal.message
    assert counts(source, 20, 21) == [1, 1]


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ((), "syntax error"),
        ((5,), "syntax error"),
        ((0, 1), "from 1 to 100000"),
        ((100_001, 1), "from 1 to 100000"),
        ((5, 16384), "Invalid slot"),
        ((5, "one"), "not an integer"),
    ],
)
def test_a_bad_list_is_refused(pair, words, complaint):
    source, target = pair
    assert complaint in source.wire.ask(*by_slots(target, *words)).message


def test_a_password_may_be_called_slots(pair):
    source, target = pair
    assert source(*migrate(target, key_in(30), options=["AUTH", "slots"])) == "NOKEY"
