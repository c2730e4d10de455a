"""The memory peak and the longest wait during BGSAVE, while clients overwrite keys at random.

BENCH_KEYS sets the number of keys. The peak is the resting size plus the pages that the fork made the kernel
copy, as each server reports them.
"""

import os
import subprocess
import tempfile
import time
from collections.abc import Iterator

from benchmarks.figures import Figure, alternate, show
from benchmarks.throughput import ROUNDS, SET, fill
from tests.support.servers import ENGINES, Server, Servers

KEYS = int(os.environ.get("BENCH_KEYS", "1000000"))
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


def trial(server: Server, clients: int, pipeline: int) -> dict[str, float]:
    resting = int(server.info("memory")["used_memory_rss"])
    options = f"-p {server.port} -c {clients} -P {pipeline} -r {KEYS} -n 100000000 -q {SET}"
    with subprocess.Popen(["redis-benchmark", *options.split()], stdout=subprocess.DEVNULL) as load:
        try:
            time.sleep(0.3)
            longest = longest_wait_during_snapshot(server)
        finally:
            load.kill()
    copied = int(server.info("persistence")["rdb_last_cow_size"])
    return {"times the resting memory": 1 + copied / resting, "longest wait, ms": 1000 * longest}


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder, Servers(folder) as servers:
        pair = {engine: servers.start(engine) for engine in ENGINES}
        for server in pair.values():
            fill(server, KEYS)
        for name, load in LOADS.items():
            for unit, medians in alternate(
                lambda engine, load=load: trial(pair[engine], *load), ROUNDS
            ).items():
                yield Figure(f"Snapshot of {KEYS:,} keys under {name}", unit, *medians)


if __name__ == "__main__":
    show(measure())
