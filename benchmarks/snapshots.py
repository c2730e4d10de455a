"""What BGSAVE of ten million keys costs while clients overwrite them at random, by each `snapshot-method`.

BENCH_KEYS sets the number of keys. The peak adds the pages that a fork made the kernel copy, as the server
reports them, to the most that its own process held.
"""

import os
import tempfile
import time
from collections.abc import Iterator
from functools import partial

from benchmarks.figures import Figure, alternate, show
from benchmarks.memory import Peak
from benchmarks.throughput import ROUNDS, SET, fill, saturated
from tests.support.servers import ENGINES, Server, Servers

KEYS = int(os.environ.get("BENCH_KEYS", "10000000"))
# Name: (clients, pipeline)
LOADS = {"1 writer": (1, 1), "50 writers, pipeline 16": (50, 16)}


def longest_wait_during_snapshot(server: Server) -> float:
    longest, request = 0.0, ("BGSAVE",)
    while True:
        sent = time.perf_counter()
        reply = server(*request)
        longest = max(longest, time.perf_counter() - sent)
        if isinstance(reply, bytes) and b"rdb_bgsave_in_progress:0" in reply:
            return longest
        request = ("INFO", "persistence")
        time.sleep(0.002)


def commands_served(server: Server) -> int:
    return int(server.info("stats")["total_commands_processed"])


def trial(pair: dict[str, Server], clients: int, pipeline: int, engine: str) -> dict[str, float]:
    server = pair[engine]
    peak = Peak(server.process.pid)
    with saturated(server, SET, KEYS, clients, pipeline):
        started, served = time.perf_counter(), commands_served(server)
        longest = longest_wait_during_snapshot(server)
        seconds, served = time.perf_counter() - started, commands_served(server) - served
    return {
        "peak / resting": peak.ratio(int(server.info("persistence")["rdb_last_cow_size"])),
        "longest wait, ms": 1000 * longest,
        "s": seconds,
        "requests/s": served / seconds,
    }


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder, Servers(folder) as servers:
        pair = {engine: servers.start(engine) for engine in ENGINES}
        for server in pair.values():
            fill(server, KEYS)
        for method in ("walk", "fork"):
            pair["slotkeeper"]("CONFIG", "SET", "snapshot-method", method)
            for name, load in LOADS.items():
                for unit, medians in alternate(partial(trial, pair, *load), ROUNDS).items():
                    headline = (method, name, unit) == ("walk", "50 writers, pipeline 16", "peak / resting")
                    label = "Peak memory of a snapshot under load" if headline else f"A {method}, {name}"
                    yield Figure(
                        label, unit, *medians, higher_is_better=unit == "requests/s", headline=headline
                    )


if __name__ == "__main__":
    show(measure())
