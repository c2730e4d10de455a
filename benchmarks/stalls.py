"""Ten million keys: the cost of each, and the longest wait and the memory peak during heavy work.

Also an idle node. BENCH_KEYS sets the number of keys.
"""

import os
import random
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial

from benchmarks import rebalance, restart
from benchmarks.figures import Figure, alternate, show
from benchmarks.memory import Peak, resident_bytes
from benchmarks.throughput import GET, SERVER_CORE, SET, cpu_seconds, load, own_all_slots, rates, saturated
from slotkeeper_operator.testing import LocalCluster
from tests.support.servers import Server, Servers
from tests.support.waiting import wait_until

KEYS = int(os.environ.get("BENCH_KEYS", "10000000"))
KEY_NAMES = 2 * KEYS  # 1.4 x KEYS random draws among these hit KEYS of them
EXPIRING_KEYS = 2_000_000
IDLE_SECONDS = 5
GROWTH, EXPIRY = "Growing from no keys", "Two million keys expiring at once"
FLUSH, REBALANCE = "FLUSHALL ASYNC", "3 to 4 shards"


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
        pid, ping = server.process.pid, partial(server.connect(), "PING")
        found: dict[str, float] = {}

        def watch(name: str, work: Callable[[], object]) -> None:
            peak = Peak(pid)
            found[f"{name}/wait"] = longest_wait(ping, work)
            found[f"{name}/peak"] = peak.ratio(growing=name == GROWTH)

        empty = resident_bytes(pid)
        watch(GROWTH, lambda: load(server, SET, KEYS * 14 // 10, keys=KEY_NAMES))
        found["bytes"] = (resident_bytes(pid) - empty) / server("DBSIZE")
        found |= load(server, GET, 2_000_000, keys=KEY_NAMES)

        deadline = int(time.time() * 1000) + 15_000
        load(server, f"{SET} PXAT {deadline}", EXPIRING_KEYS, keys=KEY_NAMES)
        with saturated(server, GET, KEY_NAMES):
            watch(EXPIRY, lambda: wait_until(lambda: ",expires=0," in server.info()["db0"], "expiry", 300))
            watch(FLUSH, lambda: flush(server))
        return found


def flush(server: Server) -> None:
    server("FLUSHALL", "ASYNC")
    wait_until(lambda: server.info("memory")["lazyfree_pending_objects"] == "0", "the freeing", 300)


def rebalancing(engine: str) -> dict[str, float]:
    """The peak is the highest among the shards that give keys away."""
    with LocalCluster(shards=3, replicas_per_shard=0, engine=engine) as cluster:
        rebalance.fill(cluster.addresses[0].port, KEYS)
        client, nodes = cluster.client(), [cluster.node(cluster.primary(shard)) for shard in range(3)]
        wait_until(lambda: not any(node.info()["aof_rewrite_in_progress"] for node in nodes), "the rewrites")
        peaks = [Peak(node.info()["process_id"]) for node in nodes]
        wait = longest_wait(lambda: client.incr(random_key()), lambda: cluster.scale(shards=4))
        return {f"{REBALANCE}/wait": wait, f"{REBALANCE}/peak": max(peak.ratio() for peak in peaks)}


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
            "resident MB": resident_bytes(server.process.pid) / 2**20,
        }


def measure() -> Iterator[Figure]:
    for unit, medians in alternate(idle_node, rounds=3).items():
        yield Figure("An idle node", unit, *medians)
    large = alternate(large_node, rounds=1)
    yield from rates(f"GET, pipeline 16, {KEYS:,} keys", large)
    yield Figure(f"Each of {KEYS:,} keys", "resident bytes", *large["bytes"])
    large |= alternate(rebalancing, rounds=1)
    for work in (GROWTH, EXPIRY, FLUSH, REBALANCE):
        yield Figure(work, "longest wait, ms", *large[f"{work}/wait"])
        yield Figure(work, "peak / resting", *large[f"{work}/peak"])


if __name__ == "__main__":
    show(measure())
