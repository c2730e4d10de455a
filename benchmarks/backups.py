"""A backup to a folder beside Redis's BGSAVE, and a restore beside its restart: one shard, no replica.

The times are the worker's, from its launch to its exit. Both sides have no append-only file.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.figures import Figure, alternate, show
from benchmarks.restart import start, timed
from benchmarks.throughput import ROUNDS, fill, own_all_slots, set_all
from slotkeeper_operator import orders
from slotkeeper_operator.testing import LocalCluster
from tests.support.servers import Servers
from tests.support.wire import Wire

SIZES = (300_000, 3_000_000)
SPEC = {"shards": 1, "replicas_per_shard": 0, "config": {"appendonly": "no", "save": ""}}


def work(cluster: LocalCluster, place: Path, *, restores: bool) -> tuple[float, float]:
    """The worker's seconds, and its peak memory in MB."""
    files = {"keys": cluster.folder.keys, "folder": cluster.folder.path}
    files |= dict.fromkeys(("success_file", "failure_file"), place.with_suffix(".json"))
    order = orders.Order(
        **dict.fromkeys(("name", "cluster", "origin", "owner"), "bench"),
        **{field: str(path) for field, path in files.items()},
        restores=restores,
        url=f"file://{place}",
        mode=cluster.spec.mode,
        appendfsync="everysec",
        shows_certificate=False,
    )
    variables = os.environ | {orders.ORDER_VARIABLE: order.model_dump_json()}
    started = time.perf_counter()
    worker = subprocess.Popen([sys.executable, "-m", orders.WORKER], env=variables, stderr=subprocess.DEVNULL)
    _, worker.returncode, usage = os.wait4(worker.pid, 0)
    assert worker.returncode == 0, files["failure_file"].read_text()
    return time.perf_counter() - started, usage.ru_maxrss / 1024


def on_slotkeeper(keys: int, folder: Path) -> dict[str, float]:
    with LocalCluster(**SPEC) as cluster, Wire(cluster.addresses[0].port) as wire:
        set_all(wire, (b"key:%012d" % number for number in range(keys)))
        backup, backup_memory = work(cluster, folder / "store", restores=False)
    with LocalCluster(**SPEC) as cluster:
        restore, restore_memory = work(cluster, folder / "store", restores=True)
        assert cluster.node(cluster.primary()).dbsize() == keys
    print(
        f"The worker's peak: {backup_memory:.0f} MB to back up, {restore_memory:.0f} MB to restore",
        file=sys.stderr,
    )
    return {"Backup, beside BGSAVE": backup, "Restore, beside a restart": restore}


def on_redis(keys: int, folder: Path) -> dict[str, float]:
    def save() -> None:
        server("BGSAVE")
        while server.info("persistence")["rdb_bgsave_in_progress"] == "1":
            time.sleep(0.01)

    with Servers(folder) as servers:
        own_all_slots(server := servers.start("redis", cluster_enabled=True))
        fill(server, keys)
        backup = timed(save)
        server.stop()
        restore = timed(lambda: start(server))
        assert server("DBSIZE") == keys
    return {"Backup, beside BGSAVE": backup, "Restore, beside a restart": restore}


def trial(keys: int, engine: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        return (on_redis if engine == "redis" else on_slotkeeper)(keys, Path(folder))


def measure() -> Iterator[Figure]:
    for keys in SIZES:
        for name, medians in alternate(partial(trial, keys), min(ROUNDS, 3)).items():
            yield Figure(f"{name}, {keys:,} strings", "s", *medians)


if __name__ == "__main__":
    show(measure())
