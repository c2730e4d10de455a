"""The script that a pod runs, with its folders moved and a node that only prints its file."""

import os
import subprocess
from importlib.resources import files


def start_sentinel(folder, ip):
    script = (files("slotkeeper_operator.runtime.kubernetes") / "node.sh").read_text()
    script = script.replace("/etc/slotkeeper", str(folder)).replace("/run/slotkeeper", str(folder))
    variables = {"MODE": "sentinel", "ENGINE": "slotkeeper", "CONFIG_FILE": "given", "POD_NAME": "s-0"}
    variables |= {"POD_IP": ip, "PATH": f"{folder}:{os.environ['PATH']}"}
    return subprocess.check_output(["sh", "-c", script, "node", "start"], env=variables, text=True)


def test_a_sentinel_that_restarts_at_another_address_announces_it_and_keeps_its_votes(tmp_path):
    (tmp_path / "given").write_text("port 26379\n")
    (tmp_path / "slotkeeper-server").write_text('#!/bin/sh\ncat "$1"\n')
    (tmp_path / "slotkeeper-server").chmod(0o755)
    first = start_sentinel(tmp_path, "10.0.0.1")
    (tmp_path / "node.conf").write_text(
        first.replace("10.0.0.1", '"10.0.0.1"') + "sentinel current-epoch 7\n"
    )
    second = start_sentinel(tmp_path, "10.0.0.2")
    assert second == first.replace("10.0.0.1", "10.0.0.2") + "sentinel current-epoch 7\n"
