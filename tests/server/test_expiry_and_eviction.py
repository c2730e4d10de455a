"""Keys that go by themselves, and the count of memory that decides it."""

import re

import pytest

from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.journal import Journal
from slotkeeper_node.reclaiming.expiry import Expiry
from slotkeeper_node.store.store import Store
from tests.support.waiting import wait_until
from tests.support.wire import ReplyError

MB = 2**20
VALUE = "x" * 1000


def sets(prefix, count, *options):
    return [("SET", f"{prefix}{number}", VALUE, *options) for number in range(count)]


def survivors(server, prefix):
    return len(server("KEYS", f"{prefix}*"))


def test_keys_that_nobody_reads_expire(servers):
    server = servers.start()
    server.wire.pipeline(sets("brief", 3000, "PX", 20) + sets("lasting", 5, "EX", 1000))
    wait_until(lambda: server("DBSIZE") == 5)
    assert server.info("stats")["expired_keys"] == "3000"
    assert 900 < server("TTL", "lasting0") <= 1000


@pytest.mark.parametrize("policy", ["noeviction", "volatile-lru"])
def test_with_nothing_to_evict_writes_are_refused_until_room_is_made(servers, policy):
    server = servers.start(maxmemory=2 * MB, maxmemory_policy=policy)
    replies = server.wire.pipeline(sets("k", 2000))
    assert replies[-1] == ReplyError("OOM command not allowed when used memory > 'maxmemory'.")
    assert server("DBSIZE") == replies.count("OK") > 500
    assert server("DEL", "k0", "k1", "k2") == 3
    assert server("SET", "k0", VALUE) == "OK"


@pytest.mark.parametrize("order", ["lru", "lfu", "random", "ttl"])
def test_volatile_policies_spare_keys_without_a_deadline(servers, order):
    server = servers.start(maxmemory=3 * MB, maxmemory_policy=f"volatile-{order}")
    assert set(server.wire.pipeline(sets("lasting", 500) + sets("brief", 5000, "EX", 1000))) == {"OK"}
    assert survivors(server, "lasting") == 500
    wait_until(lambda: int(server.info("memory")["used_memory"]) <= 3 * MB)
    assert int(server.info("stats")["evicted_keys"]) == 5000 - survivors(server, "brief") > 3000


def test_volatile_ttl_evicts_the_soonest_to_expire(servers):
    server = servers.start(maxmemory=3 * MB, maxmemory_policy="volatile-ttl")
    server.wire.pipeline(sets("late", 500, "EX", 9000) + sets("soon", 5000, "EX", 1000))
    assert survivors(server, "late") == 500


@pytest.mark.parametrize(
    ("order", "kept"), [("lru", range(190, 201)), ("lfu", range(190, 201)), ("random", range(150))]
)
def test_keys_in_use_outlive_idle_ones_unless_the_policy_is_random(servers, order, kept):
    server = servers.start(maxmemory_policy=f"allkeys-{order}", maxmemory_samples=10)
    server.wire.pipeline(sets("hot", 200) + sets("cold", 4000))
    server("DEBUG", "SLEEP", 0.03)
    server.wire.pipeline([("GET", f"hot{number}") for number in range(200)] * 20)
    server("CONFIG", "SET", "maxmemory", 3 * MB)
    wait_until(lambda: int(server.info("memory")["used_memory"]) <= 3 * MB)
    assert survivors(server, "hot") in kept


@pytest.mark.parametrize(
    "write",
    [
        lambda number: ("SET", number, "v" * 400, "EX", 1000),
        lambda number: ("RPUSH", number % 5000, *["element" * 8] * 8),
        lambda number: ("HSET", number, *[f"field{index}" * 3 for index in range(16)]),
        lambda number: ("SADD", "set", *[f"{number}:{index}" for index in range(8)]),
        lambda number: (
            "ZADD",
            "zset",
            *[word for index in range(5) for word in (number, f"{number}:{index}")],
        ),
        lambda number: ("XADD", number % 1000, "*", "field", "v" * 400),
    ],
    ids=["strings", "lists", "hashes", "set", "sorted-set", "streams"],
)
def test_used_memory_follows_the_resident_size(servers, write):
    server = servers.start()
    before = server.info("memory")
    for start in range(0, 60_000, 1000):
        server.wire.pipeline([write(number) for number in range(start, start + 1000)])
    after = server.info("memory")
    used, resident = (int(after[field]) - int(before[field]) for field in ("used_memory", "used_memory_rss"))
    assert used == pytest.approx(resident, rel=0.25)
    server("FLUSHALL")
    wait_until(lambda: int(server.info("memory")["used_memory"]) < int(before["used_memory"]) + 100_000)


def test_renaming_a_large_value_does_not_free_it(servers):
    server = servers.start()
    server("RPUSH", "old", *range(20_000))
    server("RENAME", "old", "new")
    wait_until(lambda: server.info("memory")["lazyfree_pending_objects"] == "0")
    assert server("LLEN", "new") == 20_000


def test_a_database_with_much_to_expire_starves_no_other(monkeypatch):
    monkeypatch.setattr("slotkeeper_node.reclaiming.expiry._SECONDS_PER_SLICE", -1)
    store = Store(2, by_slot=False)
    expiry = Expiry(Settings(), store, Journal(store.access))
    crowded, quiet = store.databases
    for number in range(1000):
        crowded.set(b"%d" % number, b"v", 1)
    quiet.set(b"k", b"v", 1)
    assert [expiry.sweep(), expiry.sweep()] == [True, True]
    assert (len(crowded), len(quiet)) == (600, 0)


def test_values_are_freed_as_fast_as_one_transaction_discards_them(servers):
    server = servers.start()
    server("SADD", "source", *(f"member{number}" for number in range(2000)))
    churn = [("SUNIONSTORE", "scratch", "source"), ("DEL", "scratch")] * 150
    *_, replies = server.wire.pipeline([["MULTI"], *churn, ["INFO", "memory"], ["EXEC"]])
    assert int(re.search(rb"lazyfree_pending_objects:(\d+)", replies[-1])[1]) < 50
