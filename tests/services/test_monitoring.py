import re
import socket
import subprocess
import urllib.error
import urllib.request

import pytest
from prometheus_client.parser import text_string_to_metric_families

from slotkeeper_node.monitoring.http import MAX_CONNECTIONS
from tests.support.ports import free_port
from tests.support.waiting import wait_until

SECRETIVE = [
    ("AUTH", "app", "hunter2"),
    ("HELLO", 2, "AUTH", "app", "hunter2", "SETNAME", "me"),
    ("CONFIG", "SET", "hz", 10, "masterauth", "hunter2"),
    ("ACL", "SETUSER", "app", ">hunter2"),
    ("MIGRATE", "127.0.0.1", 1, "missing", 0, 1000, "AUTH2", "app", "hunter2"),
]


def fetch(port, path):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(f"http://127.0.0.1:{port}{path}", timeout=60) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.status, error.read().decode()


def scrape(port):
    families = text_string_to_metric_families(fetch(port, "/metrics")[1])
    return {
        (sample.name, *sample.labels.values()): sample.value
        for family in families
        for sample in family.samples
    }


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


def test_metrics_agree_with_redis_exporter(servers):
    port, exporter_port = free_port(), free_port()
    server = servers.start(metrics_port=port, maxmemory="1gb")
    server.wire.pipeline(
        [("SET", "a", 1), ("SET", "b", 1, "EX", 999), ("GET", "a"), ("GET", "c"), ("INCRBY", "a", "x")]
    )
    words = f"prometheus-redis-exporter -redis.addr {server.address}"
    words += f" -web.listen-address 127.0.0.1:{exporter_port}"
    with subprocess.Popen(words.split(), stderr=subprocess.PIPE, text=True) as exporter:
        try:
            theirs = wait_until(lambda: scrape(exporter_port), "the exporter", ignoring=OSError)
        finally:
            exporter.terminate()
        assert "level=error" not in exporter.stderr.read()
    ours = scrape(port)
    expected = {
        ("redis_up",): 1,
        ("redis_db_keys", "db0"): 2,
        ("redis_db_keys_expiring", "db0"): 1,
        ("redis_commands_total", "set"): 2,
        ("redis_commands_failed_calls_total", "incrby"): 1,
        ("redis_keyspace_misses_total",): 1,
        ("redis_memory_max_bytes",): 2**30,
    }
    assert {key: ours[key] for key in expected} == {key: theirs[key] for key in expected} == expected
    # Debian's exporter predates this one name.
    assert {name for name, *_ in ours} - {name for name, *_ in theirs} <= {"redis_max_clients"}


def test_a_replica_is_ready_once_it_is_in_sync(servers):
    port = free_port()
    primary = servers.new(repl_diskless_sync_delay=0)
    servers.start(metrics_port=port, replicaof=["127.0.0.1", primary.port])
    assert fetch(port, "/readyz") == (503, "not in sync with its primary\n")
    assert scrape(port)["redis_master_link_up",] == 0
    primary.start()
    wait_until(lambda: fetch(port, "/readyz") == (200, "ready\n"), "the replica to be ready")
    assert scrape(port)["redis_master_link_up",] == 1


def test_a_cluster_primary_is_ready_once_it_has_a_slot(servers):
    port = free_port()
    server = servers.start(metrics_port=port, cluster_enabled=True)
    assert fetch(port, "/readyz") == (503, "a primary with no slots\n")
    server("CLUSTER", "ADDSLOTS", 7)
    assert fetch(port, "/readyz")[0] == 200
    assert scrape(port)["redis_cluster_slots_assigned",] == 1


@pytest.mark.parametrize(
    ("request_bytes", "status"),
    [(b"GET /secrets HTTP/1.1\r\n\r\n", 404), (b"PUT /metrics HTTP/1.1\r\n\r\n", 405), (b"PING\n\n", 400)],
)
def test_the_metrics_port_serves_nothing_else_and_idlers_cannot_block_it(node, request_bytes, status):
    port = free_port()
    node("CONFIG", "SET", "metrics-port", port)
    connections = [socket.create_connection(("127.0.0.1", port), 60) for _ in range(MAX_CONNECTIONS + 1)]
    connections[-1].sendall(request_bytes)
    assert connections[-1].recv(100).startswith(b"HTTP/1.1 %d " % status)
    assert connections[0].recv(1) == b""
    for connection in connections:
        connection.close()
