"""The peak memory of full nodes with the settings for a container, through all that makes a node grow.

python -m benchmarks.container [--limit MIB] [--maxmemory MIB] [--cgroup FOLDER]

A node's figure is its resident size plus what its child processes do not share with it, sampled every 10 ms.
With --cgroup, each node also gets a memory cgroup of its own under that folder, so the kernel enforces the
limit.
"""

import argparse
import os
import random
import re
import subprocess
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from benchmarks.memory import resident_bytes
from slotkeeper_node.store.slots import key_slot
from tests.cluster.support import OPTIONS, form, node_id
from tests.persistence.datasets import wait_for_info
from tests.replication.support import frozen, migrate, open_slot, syncs, wait_in_step
from tests.support.servers import Server, Servers
from tests.support.waiting import wait_until
from tests.support.wire import ReplyError, Wire

MIB = 2**20
# Hash tags whose slots are the first primary's.
TAGS = [tag for number in range(200) if key_slot(tag := b"{%d}" % number) < 8192][:64]


def footprint(pid: int) -> int:
    total = resident_bytes(pid)
    for children in Path(f"/proc/{pid}/task").glob("*/children"):
        with suppress(OSError):
            for child in children.read_text().split():
                sizes = re.findall(r"Private_\w+:\s*(\d+)", Path(f"/proc/{child}/smaps_rollup").read_text())
                total += 1024 * sum(map(int, sizes))
    return total


@contextmanager
def repeating(work: Callable[[], object], pause: float) -> Iterator[None]:
    stop = threading.Event()

    def repeat() -> None:
        while not stop.wait(pause):
            work()

    (thread := threading.Thread(target=repeat)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@contextmanager
def measured(name: str, nodes: list[Server]) -> Iterator[None]:
    peaks = [0] * len(nodes)

    def sample() -> None:
        peaks[:] = [max(peak, footprint(node.process.pid)) for peak, node in zip(peaks, nodes, strict=True)]

    with repeating(sample, 0.01):
        yield
    sample()
    print(f"| {name} | {' | '.join(str(peak // MIB) for peak in peaks)} |", flush=True)


class Application:
    """Its values are random, so that snapshots are as large as the data."""

    def __init__(self, primary: Server) -> None:
        self._wire, self._background = primary.connect(), primary.connect()
        self._keys: list[bytes] = []
        self._size = self._written = 0

    def fill(self, size: int, total: int) -> None:
        """Writes `total` bytes. Whenever the node is full, it deletes some keys at random."""
        self._size, count = size, max(min(MIB // size, 1000), 1)
        for _ in range(total // (size + 50) // count):
            keys = [TAGS[n % len(TAGS)] + b"%d" % n for n in range(self._written, self._written + count)]
            self._written += count
            self._keys += keys
            if isinstance(self._set(self._wire, keys)[-1], ReplyError):
                self._delete(len(self._keys) // 30)

    def overwrite(self) -> None:
        self._set(self._background, random.sample(self._keys[-20_000:], 100))

    def _set(self, wire: Wire, keys: list[bytes]) -> list[object]:
        return list(wire.pipeline([("SET", key, os.urandom(self._size)) for key in keys]))

    def _delete(self, count: int) -> None:
        for start in range(0, count, 1000):
            places = [random.randrange(len(self._keys) - 1000) for _ in range(min(1000, count - start))]
            self._wire.pipeline([("DEL", self._keys[place]) for place in places])
            for place in places:
                self._keys[place] = self._keys[-1]
                self._keys.pop()


def move_slots(source: Server, target: Server) -> None:
    for slot in map(key_slot, TAGS):
        open_slot(slot, source, target)
        while keys := source("CLUSTER", "GETKEYSINSLOT", slot, 100):
            # A target that is full refuses the keys, until its application has deleted some.
            if isinstance(source.wire.ask(*migrate(target, *keys, options=["REPLACE"])), ReplyError):
                source("DEL", *keys)
        for node in (target, source):
            node("CLUSTER", "SETSLOT", slot, "NODE", node_id(target))


def start_resync(primary: Server, replica: Server) -> None:
    before, _ = syncs(primary)
    with frozen(replica):
        primary("DEBUG", "CHANGE-REPL-ID")
        primary("CLIENT", "KILL", "TYPE", "replica")
    wait_until(lambda: syncs(primary)[0] > before)


def is_linked(replica: Server) -> bool:
    return bool(replica.info("replication")["master_link_status"] == "up")


def resync(primary: Server, replica: Server) -> None:
    start_resync(primary, replica)
    wait_until(lambda: is_linked(replica))


def rewrite_soon(node: Server) -> None:
    wait_until(lambda: node("BGREWRITEAOF"), ignoring=ReplyError)


def wait_rewritten(node: Server) -> None:
    wait_for_info(node, aof_rewrite_in_progress="0")


@contextmanager
def flooding(primary: Server, keys: int) -> Iterator[None]:
    """Overwrites the keys at random, as fast as the node can take it."""
    load = f"-p {primary.port} -c 20 -P 16 -n 100000000 -r {keys}".split()
    request = ["SET", f"{TAGS[0].decode()}__rand_int__", os.urandom(1000).hex()]
    with subprocess.Popen(["redis-benchmark", *load, *request], stdout=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()


def run(policy: str, nodes: list[Server], maxmemory: int) -> None:
    primary, other, replica = nodes
    form([primary, other], [replica])
    application = Application(primary)
    for size in (100, 2000, 40_000, 300, 2000):
        with measured(f"{policy}: values of {size} B", nodes):
            application.fill(size, maxmemory * 5 // 4)
            wait_in_step(primary, replica)
    with repeating(application.overwrite, 0.01):
        with measured(f"{policy}: a rewrite on both", nodes):
            for node in (primary, replica):
                rewrite_soon(node)
                wait_rewritten(node)
        with measured(f"{policy}: a full sync", nodes):
            resync(primary, replica)
        with measured(f"{policy}: a full sync during a rewrite", nodes):
            rewrite_soon(primary)
            resync(primary, replica)
    with measured(f"{policy}: a long command", nodes):
        for node in (primary, replica):
            node("CONFIG", "SET", "cluster-node-timeout", 1000)
            node("EVAL", "return string.rep('a', 1200):find('.-.-b')", 0)
            node("CONFIG", "SET", "cluster-node-timeout", OPTIONS["cluster_node_timeout"])
    with measured(f"{policy}: slots out and in", nodes):
        move_slots(primary, other)
        move_slots(other, primary)
        wait_in_step(primary, replica)
    primary("FLUSHALL")
    with flooding(primary, maxmemory * 9 // 10 // 2100):
        with measured(f"{policy}: a flood of writes", nodes):
            wait_until(lambda: int(primary.info("memory")["used_memory"]) > maxmemory * 0.85)
        with measured(f"{policy}: a flood, and a rewrite", nodes):
            rewrite_soon(primary)
            wait_rewritten(primary)
        with measured(f"{policy}: a flood, and a full sync during a rewrite", nodes):
            rewrite_soon(primary)
            start_resync(primary, replica)
            wait_rewritten(primary)
            # The flood may cost the replica its link, and then it asks again.
            begun, _ = syncs(primary)
            wait_until(lambda: syncs(primary)[0] > begun or is_linked(replica))
    with measured(f"{policy}: catching up", nodes):
        wait_in_step(primary, replica)


def confine(stack: ExitStack, folder: Path, limit: int) -> list[str]:
    """Returns what to put before a command to run it there."""
    folder.mkdir()
    stack.callback(wait_until, lambda: not folder.rmdir(), ignoring=OSError)
    next(folder.glob("memory.limit_in_bytes"), folder / "memory.max").write_text(str(limit))
    return ["sh", "-c", 'echo $$ > "$0" && exec "$@"', str(folder / "cgroup.procs")]


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--limit", type=int, default=200)
    parser.add_argument("--maxmemory", type=int)
    parser.add_argument("--cgroup", type=Path)
    given = parser.parse_args()
    limit, spare = given.limit * MIB, (given.limit - 64) * MIB
    options = OPTIONS | {
        "maxmemory": given.maxmemory * MIB if given.maxmemory else spare // 2,
        "client_output_buffer_limit": ["replica", max(spare // 4, 16 * MIB), 0, 0],
        "repl_backlog_size": min(spare // 16, 16 * MIB),
        "appendonly": True,
        "cluster_allow_replica_migration": False,
    }
    print("| Work | Primary, MiB | Other primary | Replica |\n|---|--:|--:|--:|")
    for policy in ("noeviction", "allkeys-lru"):
        with ExitStack() as stack:
            groups = [given.cgroup / f"slotkeeper-{number}" for number in range(3)] if given.cgroup else []
            prefixes = [confine(stack, group, limit) for group in groups] or [[]] * 3
            servers = stack.enter_context(Servers(stack.enter_context(tempfile.TemporaryDirectory())))
            nodes = [servers.start(prefix=each, maxmemory_policy=policy, **options) for each in prefixes]
            run(policy, nodes, options["maxmemory"])


if __name__ == "__main__":
    main()
