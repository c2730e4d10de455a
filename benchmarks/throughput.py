"""Requests a second under redis-benchmark: the server on one core, the load on another.

python -m benchmarks.throughput [pipelined | unpipelined | replicated ...]
"""

import csv
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from benchmarks.figures import CONTENDERS, Figure, alternate, show
from tests.support.servers import Server, Servers
from tests.support.waiting import wait_until
from tests.support.wire import Wire, encode

ROUNDS = int(os.environ.get("BENCH_ROUNDS", "3"))
KEYS = 1_000_000
VALUE = "x" * 32
SERVER_CORE, LOAD_CORE = (["taskset", "-c", str(core)] for core in sorted(os.sched_getaffinity(0))[:2])

GET = "GET key:__rand_int__"
SET = f"SET key:__rand_int__ {VALUE}"


def cpu_seconds(server: Server) -> float:
    threads = Path(f"/proc/{server.process.pid}/task").iterdir()
    return sum(int((thread / "schedstat").read_text().split()[0]) for thread in threads) / 1e9


def load(
    server: Server, command: str, requests: int, pipeline: int = 16, keys: int = KEYS, extra: str = ""
) -> dict[str, float]:
    """`extra` holds more options of redis-benchmark. It fails at the first error reply."""
    options = f"-p {server.port} -c 50 -P {pipeline} -r {keys} -n {requests} --csv {extra} {command}"
    cpu_before = cpu_seconds(server)
    output = subprocess.check_output(
        [*LOAD_CORE, "redis-benchmark", *options.split()], text=True, timeout=600
    )
    [row] = csv.DictReader(output.splitlines())
    per_cpu = requests / (cpu_seconds(server) - cpu_before)
    return {"rate": float(row["rps"]), "per_cpu": per_cpu, "p99": float(row["p99_latency_ms"])}


@contextmanager
def saturated(
    server: Server, command: str, keys: int, clients: int = 50, pipeline: int = 16
) -> Iterator[None]:
    options = f"-p {server.port} -c {clients} -P {pipeline} -r {keys} -l -n 100000000 -q {command}"
    with subprocess.Popen(
        [*LOAD_CORE, "redis-benchmark", *options.split()], stdout=subprocess.DEVNULL
    ) as run:
        try:
            wait_until(lambda: int(server.info("clients")["connected_clients"]) > clients, "the load")
            yield
            assert run.poll() is None, "the load stopped"
        finally:
            run.kill()


def fill(server: Server, count: int = KEYS) -> None:
    set_all(server.wire, (b"key:%012d" % number for number in range(count)))


def set_all(wire: Wire, keys: Iterator[bytes], value: str = VALUE) -> None:
    """Each key has 16 bytes."""
    request = encode("SET", "k" * 16, value).replace(b"k" * 16, b"%b")
    while batch := [request % key for key in islice(keys, 10_000)]:
        wire.socket.sendall(b"".join(batch))
        replies = b"+OK\r\n" * len(batch)
        assert wire.stream.read(len(replies)) == replies


def own_all_slots(server: Server) -> None:
    server("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
    wait_until(lambda: b"cluster_state:ok" in server("CLUSTER", "INFO"), "the cluster to be up")


@contextmanager
def pinned(
    engines: Sequence[str] = CONTENDERS, **options: object
) -> Iterator[tuple[Servers, dict[str, Server]]]:
    with tempfile.TemporaryDirectory() as folder, Servers(folder) as servers:
        yield servers, {engine: servers.start(engine, prefix=SERVER_CORE, **options) for engine in engines}


def rates(name: str, medians: dict[str, tuple[float, ...]], *, headline: bool = False) -> Iterator[Figure]:
    yield Figure(name, "requests/s", *medians["rate"], higher_is_better=True, headline=headline)
    yield Figure(name, "requests/CPU s", *medians["per_cpu"], higher_is_better=True)


def strings(pipeline: int, requests: int) -> Iterator[Figure]:
    with pinned(cluster_enabled=True) as (_, nodes):
        for server in nodes.values():
            own_all_slots(server)
            fill(server)
        for command in (GET, SET):
            name = f"{command[:3]}, " + (f"pipeline {pipeline}" if pipeline > 1 else "no pipeline")
            medians = alternate(
                lambda engine, c=command: load(nodes[engine], c, requests, pipeline), ROUNDS, CONTENDERS
            )
            yield from rates(name, medians, headline=True)
            if pipeline == 1:
                yield Figure(name, "p99 ms", *medians["p99"])


def replicated() -> Iterator[Figure]:
    """The replica shares the load's core, so that the primary has its own."""
    with pinned(appendonly=True, auto_aof_rewrite_percentage=0, repl_diskless_sync_delay=0) as (
        servers,
        nodes,
    ):
        for engine, primary in nodes.items():
            replica = servers.start(engine, prefix=LOAD_CORE, replicaof=("127.0.0.1", primary.port))
            wait_until(lambda r=replica: r.info("replication")["master_link_status"] == "up", "the replica")
            fill(primary)

        def trial(engine: str) -> dict[str, float]:
            run = load(nodes[engine], SET, 400_000)
            nodes[engine]("SET", "last", "")
            assert nodes[engine]("WAIT", 1, 50_000) == 1
            return run

        yield from rates(
            "SET with a replica and the AOF", alternate(trial, ROUNDS, CONTENDERS), headline=True
        )


PARTS = {
    "pipelined": lambda: strings(16, 1_000_000),
    "unpipelined": lambda: strings(1, 100_000),
    "replicated": replicated,
}


def measure(parts: list[str] | None = None) -> Iterator[Figure]:
    for part in parts or PARTS:
        yield from PARTS[part]()


if __name__ == "__main__":
    show(measure(sys.argv[1:]))
