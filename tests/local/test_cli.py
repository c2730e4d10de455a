import json
import os
import signal
import socket
import subprocess

import pytest
import redis

from tests.local.shell import HEADER, PROGRAM, Shell
from tests.support.ports import BUS_OFFSET
from tests.support.waiting import wait_until
from tests.support.wire import Wire


def redis_cli(*words):
    return subprocess.run(["redis-cli", *map(str, words)], capture_output=True, text=True, check=True).stdout


@pytest.mark.redis
def test_the_default_cluster_serves_stock_clients_and_keeps_its_data(slotkeeper):
    port = slotkeeper.port
    assert "demo  Ready  3 shards, 1 replica each" in slotkeeper("up", "--detach", "--port", port)
    assert redis_cli("-c", "-p", port, "SET", "greeting", "hello") == "OK\n"
    with redis.RedisCluster("127.0.0.1", port) as client:
        assert client.get("greeting") == b"hello"
    assert "All 16384 slots covered" in redis_cli("--cluster", "check", f"127.0.0.1:{port}")

    status = json.loads(slotkeeper("status", "--json"))
    members = [member for shard in status["shards"] for member in shard["members"]]
    assert sorted(member["address"] for member in members) == [f"127.0.0.1:{port + n}" for n in range(6)]
    assert sum(member["keys"] for member in members if member["role"] == "primary") == 1
    assert "5462 (0-5461)" in slotkeeper("status")

    slotkeeper("down")
    assert slotkeeper.running() == []
    shown = slotkeeper("status")
    assert "The cluster is stopped" in shown
    assert "Degraded" not in shown
    # As a power cut can leave it.
    (slotkeeper.folder.path / "observed.json").write_bytes(bytes(100))
    assert "is stopped. Start it" in slotkeeper.complaint("scale", "--shards", 4)
    slotkeeper("up", "--detach")
    assert redis_cli("-c", "-p", port, "GET", "greeting") == "hello\n"

    slotkeeper("down", "--purge")
    assert not slotkeeper.folder.path.exists()


def test_scale_shows_progress_and_up_applies_a_changed_manifest(slotkeeper):
    slotkeeper("up", "-d", "--port", slotkeeper.port, "-f", slotkeeper.manifest())
    with socket.create_server(("127.0.0.1", slotkeeper.port + 1)):
        output = slotkeeper("scale", "--shards", 2)
    assert "/8192\n" in output
    assert f"127.0.0.1:{slotkeeper.port + 2}" in output

    changed = slotkeeper.manifest(shards=2, replicasPerShard=1)
    assert "Ready  2 shards, 1 replica each" in slotkeeper("up", "-f", changed)
    assert "spec.shards: should be greater" in slotkeeper.complaint("scale", "--shards", 0)
    assert "say what to change" in slotkeeper.complaint("scale")
    assert "spec.mode: is fixed" in slotkeeper.complaint("up", "-f", slotkeeper.manifest(mode="replication"))

    slotkeeper("down", "--keep-nodes")
    assert not slotkeeper.folder.reconciler.held
    assert slotkeeper.running() == ["small-0-0", "small-0-1", "small-1-0", "small-1-1"]


@pytest.mark.parametrize(("ending", "left"), [(signal.SIGINT, []), (signal.SIGKILL, ["small-0-0"])])
def test_in_the_foreground_ctrl_c_stops_the_nodes_and_a_kill_does_not(slotkeeper, ending, left):
    command = [PROGRAM, "up", "--port", str(slotkeeper.port), "-f", slotkeeper.manifest()]
    with subprocess.Popen(command, cwd=slotkeeper.home, stdout=subprocess.PIPE, text=True) as process:
        assert any("Press Ctrl-C" in line for line in process.stdout)
        os.kill(process.pid, ending)
        assert process.wait(60) == (0 if ending == signal.SIGINT else -ending)
    assert slotkeeper.running() == left
    wait_until(lambda: not slotkeeper.folder.reconciler.held, "the lock to be free")


def test_the_manifests_file_can_carry_the_secret(slotkeeper):
    spec = {"auth": {"secretName": "login"}}
    assert "no Secret login with the key password" in slotkeeper.complaint(
        "up", "-f", slotkeeper.manifest(**spec)
    )
    secret = "---\napiVersion: v1\nkind: Secret\nmetadata: {name: login}\ndata: {password: c2VzYW1l}\n"
    output = slotkeeper("up", "-d", "--port", slotkeeper.port, "-f", slotkeeper.manifest(secret, **spec))
    assert "sesame" not in output
    with Wire(slotkeeper.port) as stranger:
        assert "NOAUTH" in stranger.ask("PING").message
    with redis.Redis(port=slotkeeper.port, password="sesame") as client:
        assert client.ping()


@pytest.mark.parametrize("offset", [2, 2 + BUS_OFFSET])
def test_a_busy_port_gets_one_line(slotkeeper, offset):
    with socket.create_server(("127.0.0.1", busy := slotkeeper.port + offset)):
        assert f"port {busy} is in use" in slotkeeper.complaint("up", "--port", slotkeeper.port)
    assert not slotkeeper.folder.path.exists()


def test_an_option_that_the_node_refuses_gets_one_line_and_leaves_nothing(slotkeeper):
    manifest = slotkeeper.manifest(config={"maxmemory-policy": "sometimes"})
    assert "maxmemory-policy" in slotkeeper.complaint("up", "-d", "--port", slotkeeper.port, "-f", manifest)
    assert not slotkeeper.folder.path.exists()


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (None, "bad.yaml: No such file"),
        (HEADER + "spec: {shardz: 3}", "bad.yaml: spec.shardz: unknown field (did you mean shards?)"),
    ],
    ids=["absent", "misspelt"],
)
def test_a_bad_manifest_gets_one_line(tmp_path, text, complaint):
    if text is not None:
        (tmp_path / "bad.yaml").write_text(text)
    assert complaint in Shell(tmp_path).complaint("up", "-f", "bad.yaml")


def test_a_folder_with_no_cluster_is_left_alone(tmp_path):
    slotkeeper = Shell(tmp_path)
    (tmp_path / "secrets").mkdir()
    assert "Start one with `slotkeeper up`" in slotkeeper.complaint("status", "--dir", ".")
    assert "secrets is in the way" in slotkeeper.complaint("up", "--dir", ".")
    assert "There is no cluster" in slotkeeper("down", "--purge", "--dir", ".")
    assert (tmp_path / "secrets").exists()


def test_the_operator_says_in_one_line_that_it_has_no_kubernetes(tmp_path, monkeypatch):
    monkeypatch.setenv("KUBECONFIG", str(tmp_path / "absent"))
    monkeypatch.delenv("KUBERNETES_SERVICE_HOST", raising=False)
    result = Shell(tmp_path).run("operator", "--image", "any")
    assert result.returncode == 1
    assert "Traceback" not in result.stderr
    assert result.stderr.splitlines()[-1].startswith("slotkeeper: found no Kubernetes cluster")


@pytest.mark.parametrize("mode", ["cluster", "sentinel", "replication"])
def test_failover_hands_over_once_and_loses_nothing(slotkeeper, mode):
    def primary():
        [shard] = json.loads(slotkeeper("status", "--json"))["shards"]
        return shard["primary"], int(shard["primaryAddress"].rpartition(":")[2])

    slotkeeper(
        "up", "--detach", "--port", slotkeeper.port, "-f", slotkeeper.manifest(mode=mode, replicasPerShard=1)
    )
    for count in (1, 2):
        old, port = primary()
        with Wire(port) as wire:
            assert wire("INCR", "count") == count
        said = slotkeeper("failover", "--shard", 0)
        slotkeeper("up", "--detach")
        assert said == f"{primary()[0]} has taken over from {old}.\n"
    with Wire(primary()[1]) as wire:
        assert wire("GET", "count") == b"2"


def test_failover_says_why_it_cannot(slotkeeper):
    assert "there is no cluster" in slotkeeper.complaint("failover", "--shard", 0)
    slotkeeper("up", "--detach", "--port", slotkeeper.port, "-f", slotkeeper.manifest())
    assert "there is no shard 1" in slotkeeper.complaint("failover", "--shard", 1)
    assert "no synced replica" in slotkeeper.complaint("failover", "--shard", 0)
    slotkeeper("up", "--detach", "-f", slotkeeper.manifest(paused=True))
    assert "is paused" in slotkeeper.complaint("failover", "--shard", 0)
    slotkeeper("down", "--keep-nodes")
    assert "is stopped" in slotkeeper.complaint("failover", "--shard", 0)
