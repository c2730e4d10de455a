"""From 3 to 4 shards, with replicas, the AOF and a writer.

Slotkeeper's time is all of `slotkeeper scale`, which starts two nodes and syncs one. Its peers get
their nodes ready-made. Redis is moved by `redis-cli --cluster rebalance`, and Valkey by CLUSTER MIGRATESLOTS.

python -m benchmarks.rebalance [KEYS ...]
"""

import random
import subprocess
import sys
import tempfile
import time
from binascii import crc_hqx
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from threading import Event

from benchmarks.figures import CONTENDERS, VALKEY, Figure, alternate, show
from benchmarks.throughput import ROUNDS, VALUE, set_all
from slotkeeper_operator.testing import LocalCluster
from tests.support.servers import Server, Servers
from tests.support.waiting import wait_until
from tests.support.wire import ReplyError, Wire

SIZES = (300_000, 3_000_000)
VALUE_SIZE = 64
SLOTS = 16384
SLOTKEEPER = Path(sys.executable).with_name("slotkeeper")


def fill(port: int, count: int, value: str = VALUE) -> None:
    """Of the cluster that has a member at `port`."""
    with Wire(port) as member:
        runs = member("CLUSTER", "SLOTS")
    keys = [b"key:%012d" % number for number in range(count)]
    slots = [crc_hqx(key, 0) % SLOTS for key in keys]
    for first, last, (_, owner, *_), *_ in runs:
        with Wire(owner) as primary:
            own = (key for key, slot in zip(keys, slots, strict=True) if first <= slot <= last)
            set_all(primary, own, value)
            wait_until(lambda: is_at_rest(primary), "its replica and its rewrite")


def is_at_rest(primary: Wire) -> bool:
    info = primary.info()
    replicas = int(info["connected_slaves"])
    rewriting = "1" in (info["aof_rewrite_in_progress"], info["aof_rewrite_scheduled"])
    return primary("WAIT", replicas, 100) == replicas and not rewriting


def under_a_writer(port: int, count: int, work: Callable[[], object]) -> dict[str, float]:
    """It overwrites a key each millisecond and follows redirects. Any other error fails the run."""
    done = Event()

    def write() -> float:
        wires, owners, longest = {}, {}, 0.0
        while not done.wait(0.001):
            key = b"key:%012d" % random.randrange(count)
            slot, started, asking = crc_hqx(key, 0) % SLOTS, time.perf_counter(), False
            at = owners.get(slot, port)
            while True:
                wire = wires.get(at) or wires.setdefault(at, Wire(at))
                if asking:
                    wire("ASKING")
                if not isinstance(reply := wire.ask("SET", key, "y" * VALUE_SIZE), ReplyError):
                    break
                kind, *_, address = reply.message.split()
                assert kind in ("MOVED", "ASK"), reply
                at, asking = int(address.rpartition(":")[2]), kind == "ASK"
                owners[slot] = owners.get(slot, port) if asking else at
            longest = max(longest, time.perf_counter() - started)
        return longest

    with ThreadPoolExecutor() as pool:
        writer, started = pool.submit(write), time.perf_counter()
        try:
            work()
            seconds = time.perf_counter() - started
        finally:
            done.set()
        return {"seconds": seconds, "wait": 1000 * writer.result()}


def run(*command: object) -> None:
    subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL, timeout=600)


def slotkeeper_scale(count: int) -> dict[str, float]:
    with LocalCluster(shards=3, replicas_per_shard=1) as cluster:
        fill(port := cluster.addresses[0].port, count, "x" * VALUE_SIZE)
        scale = partial(run, SLOTKEEPER, "scale", "--shards", 4, "--dir", cluster.folder.path)
        figures = under_a_writer(port, count, scale)
        assert sum(cluster.node(cluster.primary(shard)).dbsize() for shard in range(4)) == count
        return figures


def await_agreement(nodes: list[Server]) -> None:
    def agree(node: Server) -> bool:
        known = node("CLUSTER", "NODES")
        whole = known.count(b" connected") == len(nodes) and b"handshake" not in known
        return whole and b"cluster_state:ok" in node("CLUSTER", "INFO")

    wait_until(lambda: all(map(agree, nodes)), "the nodes to agree")


def migrate_slots(sources: Sequence[Server], target: Server) -> None:
    runs = {port: (first, last) for first, last, (_, port, *_), *_ in target("CLUSTER", "SLOTS")}
    for source in sources:
        first, last = runs[source.port]
        share = ("SLOTSRANGE", first, first + (last - first) // 4)
        source("CLUSTER", "MIGRATESLOTS", *share, "NODE", target("CLUSTER", "MYID"))

    def has_all() -> bool:
        return sum(run[2][1] == target.port for run in target("CLUSTER", "SLOTS")) == len(sources)

    wait_until(has_all, "the migrations", 600)


def peer_rebalance(engine: str, count: int) -> dict[str, float]:
    options = {"cluster_enabled": True, "appendonly": True, "repl_diskless_sync_delay": 0}
    with tempfile.TemporaryDirectory() as folder, Servers(folder) as servers:
        *old, primary, replica = (servers.start(engine, **options) for _ in range(8))
        addresses = [node.address for node in old]
        run("redis-cli", "--cluster", "create", *addresses, "--cluster-replicas", 1, "--cluster-yes")
        for node in (primary, replica):
            node("CLUSTER", "MEET", "127.0.0.1", old[0].port)
        await_agreement([*old, primary, replica])
        replica("CLUSTER", "REPLICATE", primary("CLUSTER", "MYID"))
        fill(old[0].port, count, "x" * VALUE_SIZE)
        wait_until(lambda: old[0]("CLUSTER", "NODES").count(b"slave") == 4, "the new replica to be known")
        if engine == VALKEY:
            move = partial(migrate_slots, [node for node in old if node("ROLE")[0] == b"master"], primary)
        else:
            move = partial(
                run, "redis-cli", "--cluster", "rebalance", addresses[0], "--cluster-use-empty-masters"
            )
        return under_a_writer(old[0].port, count, move)


def trial(count: int, engine: str) -> dict[str, float]:
    return slotkeeper_scale(count) if engine == "slotkeeper" else peer_rebalance(engine, count)


def measure(sizes: Sequence[int] = SIZES) -> Iterator[Figure]:
    for count in sizes:
        medians, name = alternate(partial(trial, count), ROUNDS, CONTENDERS), f"3 to 4 shards, {count:,} keys"
        yield Figure(name, "s", *medians["seconds"], headline=count == max(SIZES))
        yield Figure(name, "longest wait, ms", *medians["wait"])


if __name__ == "__main__":
    show(measure(list(map(int, sys.argv[1:])) or SIZES))
