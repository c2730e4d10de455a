"""The price of `durability sync`: 50 clients, no pipeline, one primary and one replica.

python -m benchmarks.durability
"""

import select
import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from statistics import median

from benchmarks.figures import Figure, show
from benchmarks.throughput import ROUNDS, VALUE
from tests.cluster.support import start_cluster
from tests.support.servers import Server, Servers
from tests.support.waiting import wait_until
from tests.support.wire import encode

CLIENTS = 50
SECONDS = 3
ALWAYS = {"appendonly": True, "appendfsync": "always"}
EVERY_SECOND = {"appendonly": True, "appendfsync": "everysec"}
# Name: (engine, options, whether WAIT 1 follows each SET).
RIVALS = {
    "async, fsync always": ("slotkeeper", ALWAYS, False),
    "async, fsync every second": ("slotkeeper", EVERY_SECOND, False),
    "Redis with WAIT 1, fsync always": ("redis", ALWAYS, True),
    "Redis with WAIT 1, fsync every second": ("redis", EVERY_SECOND, True),
}


def writes_per_second(primary: Server, *, wait: bool) -> float:
    """redis-benchmark cannot follow a SET with a WAIT, so this client drives every contender."""
    ending, answer = (encode("WAIT", 1, 0), b"+OK\r\n:1\r\n") if wait else (b"", b"+OK\r\n")
    with ExitStack() as stack:
        poller, clients = stack.enter_context(select.epoll()), {}
        for number in range(CLIENTS):
            client = stack.enter_context(socket.create_connection(("127.0.0.1", primary.port)))
            request = encode("SET", f"key:{number:012}", VALUE) + ending
            clients[client.fileno()] = client, request, bytearray()
            poller.register(client, select.EPOLLIN)
            client.sendall(request)
        done, started = 0, time.monotonic()
        while (elapsed := time.monotonic() - started) < SECONDS:
            for descriptor, _ in poller.poll(1):
                client, request, received = clients[descriptor]
                received += client.recv(64)
                if len(received) >= len(answer):
                    assert received == answer, received
                    received.clear()
                    client.sendall(request)
                    done += 1
    return done / elapsed


def measure() -> Iterator[Figure]:
    """The second figure of each row is the rival's that the row names."""
    contenders = {"sync": ("slotkeeper", {"durability": "sync"}, False), **RIVALS}
    with tempfile.TemporaryDirectory() as folder, Servers(folder) as servers:
        primaries = {
            name: start_cluster(servers, [engine], [engine], auto_aof_rewrite_percentage=0, **options)[0]
            for name, (engine, options, _) in contenders.items()
        }
        wait_until(lambda: primaries["sync"].info()["durability_in_sync_replicas"] == "1", "the in-sync set")
        rates: dict[str, list[float]] = {name: [] for name in contenders}
        for _ in range(ROUNDS):
            for name, (*_, wait) in contenders.items():
                rates[name].append(writes_per_second(primaries[name], wait=wait))
    for name in RIVALS:
        ours, theirs = median(rates["sync"]), median(rates[name])
        yield Figure(
            f"SET with durability sync, against {name}", "writes/s", ours, theirs, higher_is_better=True
        )


if __name__ == "__main__":
    show(measure())
