"""Valkey and later Redis, which .ci/install-tools puts under build/."""

import os
from pathlib import Path

_CHECKOUT = Path(__file__).parents[2]
_LINES = (_CHECKOUT / "tests/needs/peers.txt").read_text().splitlines()
PEERS = [line.split()[0] for line in _LINES if not line.startswith("#")]


def put_first_on_path(peer, monkeypatch):
    """From now on `engine: redis` starts this one."""
    folder = _CHECKOUT / "build/peers" / peer / "bin"
    assert (folder / "redis-server").exists(), f"{peer} is not installed"
    monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)
