"""Plain requests while the server does more for each: checks a user, encrypts, logs, evicts or tells others.

python -m benchmarks.states [WORD ...]
"""

import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from threading import Thread

from benchmarks.commands import MANY, chosen
from benchmarks.figures import CONTENDERS, Figure, alternate, mean_of, show
from benchmarks.throughput import GET, ROUNDS, SERVER_CORE, SET, VALUE, fill, load
from tests.support.certificates import Authority
from tests.support.ports import free_port
from tests.support.servers import Server, Servers
from tests.support.wire import Wire

REQUESTS = 200_000
Start = Callable[..., Server]


def restricted_user(start: Start) -> dict[str, float]:
    fill(server := start(), MANY)
    server("ACL", "SETUSER", "shop", "on", "nopass", "~cart:*", "~key:*", "+@all", "-@dangerous")
    return load(server, GET, REQUESTS, keys=MANY, extra="--user shop -a any")


def encrypted(start: Start) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        port, files = free_port(), Authority(Path(folder) / "authority").server_options()
        fill(server := start(**files | {"tls_port": port, "tls_auth_clients": "no"}), MANY)
        return load(server, GET, REQUESTS, keys=MANY, extra=f"-p {port} --tls --insecure")


def logged(start: Start) -> dict[str, float]:
    fill(server := start(appendonly=True, auto_aof_rewrite_percentage=0), MANY)
    return load(server, SET, REQUESTS, keys=MANY)


def evicting(start: Start) -> dict[str, float]:
    fill(server := start(maxmemory="20mb", maxmemory_policy="allkeys-lru"), 3 * MANY)
    assert int(server.info("stats")["evicted_keys"])
    return load(server, SET, REQUESTS // 2, keys=1000 * MANY)


def notifying(start: Start) -> dict[str, float]:
    fill(server := start(notify_keyspace_events="KEA"), MANY)
    with listening(server, 1, "PSUBSCRIBE", "__keyevent@0__:*"):
        return load(server, SET, REQUESTS // 2, keys=MANY)


def fanning_out(start: Start) -> dict[str, float]:
    with listening(server := start(), 10, "SUBSCRIBE", "channel"):
        return load(server, f"PUBLISH channel {VALUE}", REQUESTS // 4)


def connecting(start: Start) -> dict[str, float]:
    return load(start(), "PING", 5000, pipeline=1, extra="-k 0")


@contextmanager
def listening(server: Server, count: int, *subscription: str) -> Iterator[None]:
    wires = [server.connect() for _ in range(count)]

    def drain(wire: Wire) -> None:
        while wire.socket.recv(2**20):
            pass

    for wire in wires:
        wire(*subscription)
    readers = [Thread(target=drain, args=[wire], daemon=True) for wire in wires]
    for reader in readers:
        reader.start()
    yield
    assert server("CLIENT", "KILL", "TYPE", "pubsub") == count, "a subscriber fell too far behind"
    for reader in readers:
        reader.join()


STATES = {
    "GET as a restricted user": restricted_user,
    "GET over TLS": encrypted,
    "SET with the AOF": logged,
    "SET while evicting": evicting,
    "SET with notifications to a subscriber": notifying,
    "PUBLISH to ten subscribers": fanning_out,
    "A new connection, with one PING": connecting,
}


def trial(name: str, engine: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder, Servers(folder) as servers:
        return STATES[name](partial(servers.start, engine, prefix=SERVER_CORE))


def measure(words: Sequence[str] = ()) -> Iterator[Figure]:
    figures = []
    for name in chosen(list(STATES), words):
        medians = alternate(partial(trial, name), ROUNDS, CONTENDERS)
        figures.append(Figure(name, "requests/CPU s", *medians["per_cpu"], higher_is_better=True))
        yield figures[-1]
    yield mean_of("Mean with users, TLS, the AOF and so on", figures)


if __name__ == "__main__":
    show(measure(sys.argv[1:]))
