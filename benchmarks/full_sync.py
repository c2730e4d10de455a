"""The time that a new replica needs to copy a million keys.

python -m benchmarks.full_sync
"""

import time
from collections.abc import Iterator

from benchmarks.figures import Figure, alternate, show
from benchmarks.throughput import KEYS, LOAD_CORE, ROUNDS, fill, pinned
from tests.support.servers import Server


def seconds_to_sync(primary: Server, replica: Server) -> float:
    started = time.monotonic()
    replica("REPLICAOF", "127.0.0.1", primary.port)
    while replica.info("replication")["master_link_status"] != "up":
        assert time.monotonic() - started < 600, "the replica does not finish"
        time.sleep(0.01)
    seconds = time.monotonic() - started
    assert replica("DBSIZE") == KEYS
    return seconds


def measure() -> Iterator[Figure]:
    """Redis is set to its fastest: no delay before the snapshot, and no file at either end."""
    with pinned(repl_diskless_sync_delay=0) as (servers, primaries):
        for primary in primaries.values():
            fill(primary)

        def trial(engine: str) -> dict[str, float]:
            replica = servers.start(engine, prefix=LOAD_CORE, repl_diskless_load="swapdb")
            seconds = seconds_to_sync(primaries[engine], replica)
            replica.kill()
            return {"sync": seconds}

        yield Figure("Full sync of a million keys", "s", *alternate(trial, ROUNDS)["sync"])


if __name__ == "__main__":
    show(measure())
