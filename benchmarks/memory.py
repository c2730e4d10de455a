"""Resident bytes per key: how much a fresh server's process grows when it is filled with one kind of value.

python -m benchmarks.memory [KEYS]
"""

import os
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.figures import Figure, alternate, show
from tests.support.servers import Server, Servers
from tests.support.wire import encode

STRING_KEYS = 1_000_000
STRINGS_PER_COLLECTION = 4
MEMBERS = 10
BATCH = 1000

NAMES = [f"member:{number}" for number in range(MEMBERS)]
# What follows the key in the command that creates a value. Every key has 16 bytes.
STRING = ("SET", ["x" * 32])
COLLECTIONS = {
    "hash": ("HSET", [word for number in range(MEMBERS) for word in (f"field:{number}", f"value:{number}")]),
    "list": ("RPUSH", NAMES),
    "set": ("SADD", NAMES),
    "set of integers": ("SADD", [str(1000 + number) for number in range(MEMBERS)]),
    "sorted set": ("ZADD", [word for score, name in enumerate(NAMES) for word in (str(score), name)]),
}


def resident_bytes(server: Server) -> int:
    pages = int(Path(f"/proc/{server.process.pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE")


def fill(server: Server, command: str, words: list[str], count: int) -> None:
    template = encode(command, "k" * 16, *words).replace(b"k" * 16, b"key:%012d")
    for start in range(0, count, BATCH):
        numbers = range(start, min(start + BATCH, count))
        server.wire.socket.sendall(b"".join(template % number for number in numbers))
        for _ in numbers:
            server.wire.read()
    assert server("DBSIZE") == count


def trial(command: str, words: list[str], count: int, engine: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder, Servers(folder) as servers:
        server = servers.start(engine)
        before = resident_bytes(server)
        fill(server, command, words, count)
        return {"resident": (resident_bytes(server) - before) / count}


def measure(keys: int = STRING_KEYS) -> Iterator[Figure]:
    sizes = alternate(partial(trial, *STRING, keys), rounds=1)
    yield Figure("String, 16-byte key and 32-byte value", "resident bytes", *sizes["resident"], headline=True)
    for name, request in COLLECTIONS.items():
        sizes = alternate(partial(trial, *request, keys // STRINGS_PER_COLLECTION), rounds=1)
        yield Figure(f"{name.capitalize()}, {MEMBERS} members", "resident bytes", *sizes["resident"])


if __name__ == "__main__":
    show(measure(*map(int, sys.argv[1:])))
