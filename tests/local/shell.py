import json
import subprocess
import sys
from pathlib import Path

from slotkeeper_operator.runtime.local.folder import Folder
from tests.local.support import ENGINE
from tests.support.ports import free_port

PROGRAM = Path(sys.executable).with_name("slotkeeper")
HEADER = "apiVersion: slotkeeper.dev/v1\nkind: RedisCluster\nmetadata: {name: small}\n"


class Shell:
    """Runs `slotkeeper` in a folder of its own."""

    def __init__(self, home):
        self.home = home
        self.folder = Folder(home / ".slotkeeper")
        self.port = free_port(8)

    def run(self, *words):
        command = [PROGRAM, *map(str, words)]
        return subprocess.run(command, cwd=self.home, capture_output=True, text=True, timeout=400)

    def __call__(self, *words):
        result = self.run(*words)
        assert (result.returncode, result.stderr) == (0, "")
        return result.stdout

    def complaint(self, *words):
        result = self.run(*words)
        assert result.returncode == 1
        assert result.stderr.count("\n") == 1, result.stderr
        return result.stderr

    def manifest(self, more="", **spec):
        fields = {"shards": 1, "replicasPerShard": 0, "engine": ENGINE} | spec
        (self.home / "cluster.yaml").write_text(f"{HEADER}spec: {json.dumps(fields)}\n{more}")
        return "cluster.yaml"

    def running(self):
        return [member.name for member, _ in self.folder.members() if member.process.held]
