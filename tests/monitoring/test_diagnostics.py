"""MONITOR, SLOWLOG, LATENCY and MEMORY."""

import re

import pytest

from tests.persistence.datasets import wait_for_info
from tests.support.servers import ENGINES

SECRETIVE = [
    ("AUTH", "app", "hunter2"),
    ("HELLO", 2, "AUTH", "app", "hunter2", "SETNAME", "me"),
    ("CONFIG", "SET", "hz", 10, "masterauth", "hunter2"),
    ("ACL", "SETUSER", "app", ">hunter2"),
    ("MIGRATE", "127.0.0.1", 1, "missing", 0, 1000, "AUTH2", "app", "hunter2"),
]


@pytest.mark.redis
def test_monitor_shows_what_redis_shows(servers):
    def scene(server):
        monitor = server.connect()
        monitor("MONITOR")
        script = ("EVAL", "redis.call('incr', 'n'); return redis.call('get', 'n')", 0)
        server.wire.pipeline(
            [("SET", 'a "b"', b"\x00\xff\n"), ("SELECT", 2), script, ("EVAL", "return 1", 0), *SECRETIVE]
        )
        server.wire.pipeline([("MULTI",), ("GET", "n"), script, ("EXEC",), ("ECHO", "end")])
        lines = list(
            iter(lambda: re.sub(r"^[\d.]+ |:\d+(?=\])", "", monitor.read()), '[2 127.0.0.1] "ECHO" "end"')
        )
        assert monitor("RESET") == "RESET"
        return lines

    ours, theirs = map(scene, servers.start_many(["slotkeeper", "redis"]))
    assert ours == theirs
    assert "hunter2" not in str(ours)


@pytest.mark.redis
def test_the_slow_log_keeps_what_redis_keeps(servers):
    def scene(server):
        server.wire.pipeline([("CLIENT", "SETNAME", "app"), ("SLOWLOG", "RESET"), *SECRETIVE])
        server.wire.pipeline([("MULTI",), ("SET", "k", "x" * 129), ("EXEC",), ("DEL", *range(40))])
        return [(words, name) for _, _, _, words, _, name in server("SLOWLOG", "GET", -1)]

    pair = servers.start_many(["slotkeeper", "redis"], slowlog_log_slower_than=0, slowlog_max_len=8)
    ours, theirs = map(scene, pair)
    assert ours == theirs
    assert len(ours) == 8
    assert "hunter2" not in str(ours)


def test_latency_records_a_stall(servers):
    server = servers.start(latency_monitor_threshold=30)
    server("DEBUG", "SLEEP", 0.05)
    # On a busy machine the commands below could be spikes too.
    server("CONFIG", "SET", "latency-monitor-threshold", 0)
    latest = {event: worst for event, _, _, worst in server("LATENCY", "LATEST")}
    assert latest[b"command"] >= 50
    assert max(length for _, length in server("LATENCY", "HISTORY", "command")) == latest[b"command"]
    assert server("LATENCY", "GRAPH", "command").startswith(b"command - high %d ms" % latest[b"command"])
    assert b"SLOWLOG" in server("LATENCY", "DOCTOR")
    _, (_, calls, _, (microseconds, count)) = server("LATENCY", "HISTOGRAM", "debug", "nonsense")
    assert (calls, count) == (1, 1)
    assert microseconds >= 50_000
    assert server("LATENCY", "RESET", "command") == 1
    server("CONFIG", "RESETSTAT")
    assert server("LATENCY", "HISTOGRAM", "debug") == []


def test_memory_follows_the_data(node, db):
    db("SET", "k", "x" * 100_000)
    assert 100_000 < db("MEMORY", "USAGE", "k") < 120_000
    stats = dict(node.connect(protocol=3)("MEMORY", "STATS"))
    assert stats[b"keys.count"] == 1
    assert stats[b"dataset.bytes"] > 100_000
    assert db.pipeline([("MEMORY", "PURGE"), ("MEMORY", "DOCTOR")]) == ["OK", b"Nothing is unusual.\n"]


@pytest.mark.parametrize("engine", ENGINES)
def test_a_blocking_command_enters_the_slow_log_once_it_is_served(servers, engine):
    server = servers.start(engine, slowlog_log_slower_than=0, slowlog_max_len=10_000)
    server("BLPOP", "timed-out", 0.01)
    waiter = server.connect()
    waiter("CLIENT", "SETNAME", "waiter")
    waiter.send("BLPOP", "queue", 0)
    wait_for_info(server, blocked_clients="1")
    server("LPUSH", "queue", "item")
    waiter.read()
    entries = [(words, name) for _, _, _, words, _, name in server("SLOWLOG", "GET", -1)]
    assert [entry for entry in entries if entry[0][0].endswith((b"POP", b"PUSH"))] == [
        ([b"BLPOP", b"queue", b"0"], b"waiter"),
        ([b"LPUSH", b"queue", b"item"], b""),
    ]
