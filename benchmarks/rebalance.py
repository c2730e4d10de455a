"""From 3 to 4 shards with 300,000 keys: all of `slotkeeper scale`, against `redis-cli --cluster rebalance`.

The first includes starting the new nodes and syncing their replica. The second gets its nodes ready-made.
"""

import subprocess
import sys
import tempfile
import time
from binascii import crc_hqx
from collections.abc import Iterator
from pathlib import Path

from benchmarks.figures import Figure, alternate, show
from benchmarks.throughput import ROUNDS, set_all
from slotkeeper_operator.testing import LocalCluster
from tests.support.servers import Server, Servers
from tests.support.waiting import wait_until
from tests.support.wire import Wire

KEYS = 300_000
SLOTKEEPER = Path(sys.executable).with_name("slotkeeper")


def fill(port: int, count: int = KEYS) -> None:
    """Of the cluster that has a member at `port`."""
    with Wire(port) as member:
        runs = member("CLUSTER", "SLOTS")
    keys = [b"key:%012d" % number for number in range(count)]
    slots = [crc_hqx(key, 0) % 16384 for key in keys]
    for first, last, (_, owner, *_), *_ in runs:
        with Wire(owner) as primary:
            set_all(primary, (key for key, slot in zip(keys, slots, strict=True) if first <= slot <= last))


def timed(*command: object) -> float:
    started = time.perf_counter()
    subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL, timeout=600)
    return time.perf_counter() - started


def slotkeeper_scale() -> float:
    with LocalCluster(shards=3, replicas_per_shard=1) as cluster:
        fill(cluster.addresses[0].port)
        seconds = timed(SLOTKEEPER, "scale", "--shards", 4, "--dir", cluster.folder.path)
        assert sum(cluster.node(cluster.primary(shard)).dbsize() for shard in range(4)) == KEYS
        return seconds


def await_agreement(nodes: list[Server]) -> None:
    def agree(node: Server) -> bool:
        known = node("CLUSTER", "NODES")
        whole = known.count(b" connected") == len(nodes) and b"handshake" not in known
        return whole and b"cluster_state:ok" in node("CLUSTER", "INFO")

    wait_until(lambda: all(map(agree, nodes)), "the nodes to agree")


def redis_cli_rebalance() -> float:
    options = {"cluster_enabled": True, "appendonly": True, "repl_diskless_sync_delay": 0}
    with tempfile.TemporaryDirectory() as folder, Servers(folder) as servers:
        *old, primary, replica = (servers.start("redis", **options) for _ in range(8))
        addresses = [node.address for node in old]
        timed("redis-cli", "--cluster", "create", *addresses, "--cluster-replicas", 1, "--cluster-yes")
        for node in (primary, replica):
            node("CLUSTER", "MEET", "127.0.0.1", old[0].port)
        await_agreement([*old, primary, replica])
        replica("CLUSTER", "REPLICATE", primary("CLUSTER", "MYID"))
        fill(old[0].port)
        wait_until(lambda: old[0]("CLUSTER", "NODES").count(b"slave") == 4, "the new replica to be known")
        return timed("redis-cli", "--cluster", "rebalance", addresses[0], "--cluster-use-empty-masters")


def measure() -> Iterator[Figure]:
    trials = {"slotkeeper": slotkeeper_scale, "redis": redis_cli_rebalance}
    medians = alternate(lambda engine: {"seconds": trials[engine]()}, ROUNDS)
    yield Figure("3 to 4 shards, 300,000 keys", "s", *medians["seconds"], headline=True)


if __name__ == "__main__":
    show(measure())
