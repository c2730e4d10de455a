"""A local cluster that the last release made starts under the present code."""

import os
import subprocess

import pytest
import redis

from slotkeeper_operator.runtime.local import control
from tests.local.support import assert_whole, cluster_of, fill, missing
from tests.local.test_cli import PROGRAM, Shell
from tests.support import released

pytestmark = pytest.mark.history

KEYS = 500


@pytest.fixture
def slotkeeper(tmp_path):
    shell = Shell(tmp_path)
    yield shell
    control.stop(shell.folder, purge=True)


def run_released(shell, *words):
    command = [*released.prefix(), PROGRAM, *map(str, words)]
    done = subprocess.run(command, cwd=shell.home, capture_output=True, text=True, timeout=400)
    assert done.returncode == 0, done.stderr


def connect_to_primary(shell, spec):
    if "mode" not in spec:
        return redis.RedisCluster("127.0.0.1", shell.port)
    clients = (redis.Redis("127.0.0.1", shell.port + offset) for offset in range(2))
    return next(client for client in clients if client.info("replication")["role"] == "master")


@pytest.mark.parametrize(
    "spec",
    [{"shards": 3}, {"shards": 3, "durability": "sync"}, {"mode": "replication"}],
    ids=["async", "sync", "replication"],
)
def test_its_folder_opens_whole(slotkeeper, spec):
    manifest = slotkeeper.manifest(**spec | {"engine": "slotkeeper", "replicasPerShard": 1})
    run_released(slotkeeper, "up", "--detach", "--port", slotkeeper.port, "-f", manifest)
    assert "position" not in redis.Redis("127.0.0.1", slotkeeper.port).info("replication")
    fill(connect_to_primary(slotkeeper, spec), KEYS)
    run_released(slotkeeper, "down")
    slotkeeper("up", "--detach")
    assert "position" in redis.Redis("127.0.0.1", slotkeeper.port).info("replication")
    assert missing(connect_to_primary(slotkeeper, spec), KEYS) == []


def test_the_present_operator_moves_slots_between_its_nodes(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(released.build() / "node"), prepend=os.pathsep)
    with cluster_of(2, 0) as cluster:
        assert "position" not in cluster.node(cluster.primary(1)).info("replication")
        fill(cluster.client(), KEYS)
        cluster.scale(shards=3)
        assert_whole(cluster, KEYS)
