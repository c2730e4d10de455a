"""The script that a pod runs, with its folders moved and a node that only prints its file."""

import os
import subprocess
from importlib.resources import files

import pytest


@pytest.fixture
def start(tmp_path):
    script = (files("slotkeeper_operator.runtime.kubernetes") / "node.sh").read_text()
    for folder in ("/data", "/etc/slotkeeper", "/run/slotkeeper"):
        script = script.replace(folder, "$FOLDER")
    for name in ("given", "blank-given"):
        (tmp_path / name).write_text("port 26379\n")
    (tmp_path / "slotkeeper-server").write_text('#!/bin/sh\ncat "$1"\n')
    (tmp_path / "slotkeeper-server").chmod(0o755)

    def run(mode, ip="10.0.0.1", **more):
        variables = {"MODE": mode, "ENGINE": "slotkeeper", "CONFIG_FILE": "given", "POD_NAME": "s-0", **more}
        variables |= {"POD_IP": ip, "FOLDER": str(tmp_path), "PATH": f"{tmp_path}:{os.environ['PATH']}"}
        done = subprocess.run(
            ["sh", "-c", script, "node", "start"], env=variables, text=True, capture_output=True
        )
        return f"refused: {done.stderr}" if done.returncode else done.stdout

    return run


@pytest.mark.parametrize(
    ("contents", "fitting", "other"),
    [
        (["nodes.conf", "appendonlydir"], "cluster", "replication"),
        (["appendonlydir"], "replication", "cluster"),
        (["dump.rdb"], "replication", "cluster"),
    ],
)
def test_a_volume_of_another_mode_is_refused(start, tmp_path, contents, fitting, other):
    for name in contents:
        (tmp_path / name).touch()
    assert start(other).startswith("refused: this volume holds")
    assert start(fitting).startswith("port")


def test_a_cluster_node_that_has_lost_its_nodes_conf_still_starts(start, tmp_path):
    start("cluster")
    (tmp_path / "appendonlydir").mkdir()
    assert start("cluster").startswith("port")


def test_the_modules_in_the_named_folder_are_loaded(start, tmp_path):
    assert "loadmodule" not in start("cluster", MODULES=str(tmp_path))
    (tmp_path / "json.so").touch()
    assert f'loadmodule "{tmp_path}/json.so"\n' in start("cluster", MODULES=str(tmp_path))
    assert "loadmodule" not in start("cluster")


def test_a_sentinel_that_restarts_at_another_address_announces_it_and_keeps_its_votes(start, tmp_path):
    first = start("sentinel", "10.0.0.1")
    (tmp_path / "node.conf").write_text(
        first.replace("10.0.0.1", '"10.0.0.1"') + "sentinel current-epoch 7\n"
    )
    second = start("sentinel", "10.0.0.2")
    assert second == first.replace("10.0.0.1", "10.0.0.2") + "sentinel current-epoch 7\n"


def test_a_pod_on_another_machine_announces_its_node_port_there(start, tmp_path):
    assert "external" not in start("cluster", HOST_IP="192.0.2.1")
    (tmp_path / "node-port-of-s-0").write_text("30001")
    assert "cluster-announce-external 192.0.2.1 30001\n" in start("cluster", HOST_IP="192.0.2.1")
    assert "external" not in start("cluster")
