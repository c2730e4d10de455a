"""Ten million keys: the cost of each, and the longest that a request waits while the node does heavy work.

Also an idle node. BENCH_KEYS sets the number of keys.
"""

import os
import random
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial

from benchmarks import memory, rebalance, restart, snapshots
from benchmarks.figures import Figure, alternate, show
from benchmarks.throughput import GET, LOAD_CORE, SERVER_CORE, SET, cpu_seconds, load, own_all_slots, rates
from slotkeeper_operator.testing import LocalCluster
from tests.support.servers import Server, Servers
from tests.support.waiting import wait_until

KEYS = int(os.environ.get("BENCH_KEYS", "10000000"))
KEY_NAMES = 2 * KEYS  # 1.4 x KEYS random draws among these hit KEYS of them
EXPIRING_KEYS = 2_000_000
IDLE_SECONDS = 10


def longest_wait(request: Callable[[], object], work: Callable[[], object]) -> float:
    """In milliseconds, of a request that is repeated every millisecond while `work` runs."""
    done, waits = threading.Event(), [0.0]

    def probe() -> None:
        while not done.wait(0.001):
            waits.append(restart.timed(request))

    thread = threading.Thread(target=probe)
    thread.start()
    try:
        work()
    finally:
        done.set()
        thread.join()
    return 1000 * max(waits)


def large_node(engine: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder, Servers(folder) as servers:
        server = servers.start(engine, prefix=SERVER_CORE, cluster_enabled=True)
        own_all_slots(server)
        ping = partial(server.connect(), "PING")
        empty = memory.resident_bytes(server)
        found = {"Growing": longest_wait(ping, lambda: load(server, SET, KEYS * 14 // 10, keys=KEY_NAMES))}
        found["bytes"] = (memory.resident_bytes(server) - empty) / server("DBSIZE")
        found |= load(server, GET, 2_000_000, keys=KEY_NAMES)
        # The snapshot's child inherits the server's cores, and needs one of its own.
        os.sched_setaffinity(server.process.pid, {int(SERVER_CORE[-1]), int(LOAD_CORE[-1])})
        found["A snapshot"] = 1000 * snapshots.longest_wait_during_snapshot(server)
        found["FLUSHALL ASYNC"] = longest_wait(ping, lambda: flush(server))

        deadline = int(time.time() * 1000) + 15_000
        load(server, f"{SET} PXAT {deadline}", EXPIRING_KEYS, keys=KEY_NAMES)
        emptied = partial(wait_until, lambda: server("DBSIZE") == 0, "the keys to expire", 120)
        found["Two million keys expiring at once"] = longest_wait(ping, emptied)
        return found


def flush(server: Server) -> None:
    server("FLUSHALL", "ASYNC")
    wait_until(lambda: server.info("memory")["lazyfree_pending_objects"] == "0", "the memory to be freed")


def rebalancing(engine: str) -> dict[str, float]:
    with LocalCluster(shards=3, replicas_per_shard=0, engine=engine) as cluster:
        client = cluster.client()
        rebalance.fill(client)
        return {"wait": longest_wait(lambda: client.incr(random_key()), lambda: cluster.scale(shards=4))}


def random_key() -> str:
    return f"counter:{random.randrange(100_000)}"


def idle_node(engine: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder, Servers(folder) as servers:
        server = servers.new(engine, cluster_enabled=True)
        seconds = restart.timed(lambda: restart.start(server))
        own_all_slots(server)
        before = cpu_seconds(server)
        time.sleep(IDLE_SECONDS)
        share = (cpu_seconds(server) - before) / IDLE_SECONDS
        return {
            "s to answer": seconds,
            "% of a core": 100 * share,
            "resident MB": memory.resident_bytes(server) / 2**20,
        }


def measure() -> Iterator[Figure]:
    for unit, medians in alternate(idle_node, rounds=1).items():
        yield Figure("An idle node", unit, *medians)
    large = alternate(large_node, rounds=1)
    yield from rates(f"GET, pipeline 16, {KEYS:,} keys", large)
    yield Figure(f"Each of {KEYS:,} keys", "resident bytes", *large["bytes"])
    for work in ("Growing", "A snapshot", "FLUSHALL ASYNC", "Two million keys expiring at once"):
        yield Figure(work, "longest wait, ms", *large[work])
    yield Figure("A rebalance of 300,000 keys", "longest wait, ms", *alternate(rebalancing, rounds=1)["wait"])


if __name__ == "__main__":
    show(measure())
