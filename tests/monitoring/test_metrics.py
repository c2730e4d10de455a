"""/metrics and /readyz."""

import socket
import subprocess
import urllib.error
import urllib.request

import pytest
from prometheus_client.parser import text_string_to_metric_families

from slotkeeper_node.monitoring.http import MAX_CONNECTIONS
from tests.support.ports import free_port
from tests.support.waiting import wait_until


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


@pytest.mark.toolchains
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
