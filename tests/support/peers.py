"""Valkey and later Redis, which .ci/install-tools puts under build/."""

import os
from pathlib import Path

_CHECKOUT = Path(__file__).parents[2]
_LINES = (_CHECKOUT / "tests/needs/peers.txt").read_text().splitlines()
_SERVERS = [line.split()[0] for line in _LINES if line.startswith(("valkey", "redis"))]
# The line that the node reports as its version. It settles the answers that have changed since Redis 7.0.
REPORTED = "redis-7.4"
PEERS = [name for name in _SERVERS if name != REPORTED]
SEAWEEDFS = _CHECKOUT / "build/peers/seaweedfs/bin/weed"


def program_of(peer):
    program = _CHECKOUT / "build/peers" / peer / "bin/redis-server"
    assert program.exists(), f"{peer} is not installed"
    return program


def put_first_on_path(peer, monkeypatch):
    """From now on `engine: redis` starts this one."""
    monkeypatch.setenv("PATH", str(program_of(peer).parent), prepend=os.pathsep)
