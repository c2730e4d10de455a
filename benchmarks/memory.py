"""Resident bytes per key: how much a fresh server's process grows when it is filled with one kind of value.

python -m benchmarks.memory [KEYS]
"""

import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.figures import CONTENDERS, Figure, alternate, show
from tests.support.servers import Server, Servers
from tests.support.wire import encode

STRING_KEYS = 1_000_000
STRINGS_PER_COLLECTION = 4
MEMBERS = 10
BATCH = 1000
MIB = 2**20
MAXMEMORY = 200 * MIB
SHIFTING_SIZES = (100, 2000)

NAMES = [f"member:{number}" for number in range(MEMBERS)]
# What follows the key in the command that creates a value. Every key has 16 bytes.
STRING = ("SET", ["x" * 32])
STRING_WITH_DEADLINE = ("SET", ["x" * 32, "EX", "3600"])
COLLECTIONS = {
    "hash": ("HSET", [word for number in range(MEMBERS) for word in (f"field:{number}", f"value:{number}")]),
    "list": ("RPUSH", NAMES),
    "set": ("SADD", NAMES),
    "set of integers": ("SADD", [str(1000 + number) for number in range(MEMBERS)]),
    "sorted set": ("ZADD", [word for score, name in enumerate(NAMES) for word in (str(score), name)]),
}


def resident_bytes(pid: int, field: str = "VmRSS") -> int:
    return 1024 * int(Path(f"/proc/{pid}/status").read_text().partition(f"{field}:")[2].split()[0])


class Peak:
    """The most memory that a process holds from now on."""

    def __init__(self, pid: int) -> None:
        self._pid = pid
        Path(f"/proc/{pid}/clear_refs").write_text("5")
        self._before = resident_bytes(pid)

    def ratio(self, copied: int = 0, *, growing: bool = False) -> float:
        """To the size before, or if `growing` to the size now. `copied` is what a fork added."""
        resting = resident_bytes(self._pid) if growing else self._before
        return (resident_bytes(self._pid, "VmHWM") + copied) / resting


def write(server: Server, command: str, words: list[str], keys: range) -> None:
    template = encode(command, "k" * 16, *words).replace(b"k" * 16, b"key:%012d")
    for start in range(0, len(keys), BATCH):
        numbers = keys[start : start + BATCH]
        server.wire.socket.sendall(b"".join(template % number for number in numbers))
        for _ in numbers:
            server.wire.read()


def fill(server: Server, command: str, words: list[str], count: int) -> None:
    write(server, command, words, range(count))
    assert server("DBSIZE") == count


def trial(command: str, words: list[str], count: int, engine: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder, Servers(folder) as servers:
        server = servers.start(engine)
        before = resident_bytes(server.process.pid)
        fill(server, command, words, count)
        return {"resident": (resident_bytes(server.process.pid) - before) / count}


def shifting_trial(engine: str) -> dict[str, float]:
    """A full cache takes its `maxmemory` in new values of each size in turn."""
    with tempfile.TemporaryDirectory() as folder, Servers(folder) as servers:
        server, keys = servers.start(engine, maxmemory=MAXMEMORY, maxmemory_policy="allkeys-lru"), range(0)
        for size in SHIFTING_SIZES:
            keys = range(keys.stop, keys.stop + MAXMEMORY // size)
            write(server, "SET", ["x" * size], keys)
        return {"peak": resident_bytes(server.process.pid, "VmHWM") / MIB}


def measure(keys: int = STRING_KEYS) -> Iterator[Figure]:
    sizes = alternate(partial(trial, *STRING, keys), 1, CONTENDERS)
    yield Figure("String, 16-byte key and 32-byte value", "resident bytes", *sizes["resident"], headline=True)
    sizes = alternate(partial(trial, *STRING_WITH_DEADLINE, keys), 1, CONTENDERS)
    yield Figure("The same with a deadline", "resident bytes", *sizes["resident"])
    for name, request in COLLECTIONS.items():
        sizes = alternate(partial(trial, *request, keys // STRINGS_PER_COLLECTION), 1, CONTENDERS)
        yield Figure(f"{name.capitalize()}, {MEMBERS} members", "resident bytes", *sizes["resident"])
    peaks = alternate(shifting_trial, rounds=1)["peak"]
    yield Figure("`maxmemory 200mb`, values that grow from 100 B to 2 kB", "peak resident MB", *peaks)


if __name__ == "__main__":
    show(measure(*map(int, sys.argv[1:])))
