"""How long a million keys take to save, and to serve again after a start."""

import tempfile
import time
from collections.abc import Callable, Iterator

from benchmarks.figures import Figure, alternate, show
from benchmarks.throughput import KEYS, ROUNDS, VALUE, fill
from tests.support.servers import ENGINES, Server, Servers


def timed(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def start(server: Server) -> None:
    """From the program's launch. Polls closely, since the whole of it takes about a second."""
    server.launch()
    deadline = time.monotonic() + 120
    while time.monotonic() < deadline:
        try:
            if server.wire.ask("PING") == "PONG":
                return
        except ConnectionRefusedError:
            pass
        time.sleep(0.01)
    raise TimeoutError(f"{server} did not start")


def fill_hashes(server: Server) -> None:
    fields = [word for number in range(10) for word in (f"field:{number}", VALUE[: number + 5])]
    for first in range(0, KEYS, 5000):
        server.wire.pipeline([("HSET", f"hash:{number}", *fields) for number in range(first, first + 5000)])


def figures(what: str, write: Callable[[Server], None], *, from_log: bool = False) -> Iterator[Figure]:
    def trial(engine: str) -> dict[str, float]:
        server = pair[engine]
        keys = server("DBSIZE")
        seconds = {} if from_log else {"Save": timed(lambda: server("SAVE"))}
        server.stop()
        seconds["Restart"] = timed(lambda: start(server))
        assert server("DBSIZE") == keys
        return seconds

    with tempfile.TemporaryDirectory() as folder, Servers(folder) as servers:
        options = {"appendonly": from_log, "auto_aof_rewrite_percentage": 0}
        pair = {engine: servers.start(engine, **options) for engine in ENGINES}
        for server in pair.values():
            write(server)
        for name, medians in alternate(trial, min(ROUNDS, 3)).items():
            yield Figure(f"{name}, {what}", "s", *medians)


def measure() -> Iterator[Figure]:
    yield from figures(f"{KEYS:,} strings", fill)
    yield from figures(f"{KEYS:,} hashes of 10 fields", fill_hashes)
    yield from figures(f"an AOF of {KEYS:,} SETs", fill, from_log=True)


if __name__ == "__main__":
    show(measure())
