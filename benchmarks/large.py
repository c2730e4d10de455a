"""One command over a million elements: the server's processor time, up to the last byte of its reply.

python -m benchmarks.large [WORD ...]
"""

import sys
from collections.abc import Iterator, Sequence

from benchmarks.commands import GROUP, PENDING, SET, Work, chosen
from benchmarks.figures import CONTENDERS, Figure, alternate, show
from benchmarks.throughput import ROUNDS, cpu_seconds, pinned
from tests.support.servers import Server
from tests.support.waiting import wait_until
from tests.support.wire import encode

SIZE = 1_000_000
SCATTERED = "i * 7919 % 1000003"
LAST_WORD = b"+PONG\r\n"

# What fills the keys, and the commands that are run on them. Each may have one that undoes it.
GROUPS: list[tuple[str, dict[str, tuple[str, ...]]]] = [
    (
        f"call('rpush', 'list', {SCATTERED})",
        {"LRANGE": ("LRANGE list 0 -1",), "SORT": ("SORT list",), "SORT ALPHA": ("SORT list ALPHA",)},
    ),
    ("call('hset', 'hash', 'field:' .. n, value)", {"HGETALL": ("HGETALL hash",)}),
    (
        f"{SET} call('sadd', 'other', string.format('member:%012d', i + {SIZE // 2}))",
        {
            "SMEMBERS": ("SMEMBERS set",),
            "SINTER": ("SINTER set other",),
            "SUNIONSTORE": ("SUNIONSTORE result set other", "UNLINK result"),
            "SDIFF": ("SDIFF set other",),
        },
    ),
    (
        f"call('zadd', 'zset', {SCATTERED}, 'member:' .. n) call('zadd', 'other', i, 'member:' .. n)",
        {
            "ZRANGE WITHSCORES": ("ZRANGE zset 0 -1 WITHSCORES",),
            "ZINTERSTORE": ("ZINTERSTORE result 2 zset other", "UNLINK result"),
            "ZUNIONSTORE": ("ZUNIONSTORE result 2 zset other WEIGHTS 1 2", "UNLINK result"),
        },
    ),
    (
        GROUP,
        {
            "XRANGE": ("XRANGE stream - +",),
            "XREADGROUP": (
                "XREADGROUP GROUP group first STREAMS stream >",
                "XGROUP DELCONSUMER stream group first",
                "XGROUP SETID stream group 0",
            ),
        },
    ),
    (
        PENDING,
        {"XPENDING": (f"XPENDING stream group - + {SIZE}",)},
    ),
    (
        "call('geoadd', 'places', 13 + i % 1000 / 1000, 52 + math.floor(i / 1000) / 1000, 'place:' .. n)",
        {"GEOSEARCH": ("GEOSEARCH places FROMLONLAT 13.5 52.5 BYRADIUS 100 km ASC WITHDIST",)},
    ),
    ("call('set', 'key:' .. n, value)", {"KEYS": ("KEYS key:*",)}),
]


def run(server: Server, command: str) -> None:
    """Parsing so long a reply would take longer than making it."""
    server.wire.socket.sendall(encode(*command.split()) + encode("PING"))
    tail = server.wire.socket.recv(2**20)
    assert not tail.startswith(b"-"), tail
    while not tail.endswith(LAST_WORD):
        tail = tail[-len(LAST_WORD) :] + server.wire.socket.recv(2**20)


def trial(server: Server, command: str, *undoing: str) -> dict[str, float]:
    before = cpu_seconds(server)
    run(server, command)
    seconds = cpu_seconds(server) - before
    for each in undoing:
        run(server, each)
    wait_until(lambda: server.info("memory")["lazyfree_pending_objects"] == "0", "memory to be freed")
    return {"seconds": seconds}


def measure(words: Sequence[str] = ()) -> Iterator[Figure]:
    for filler, commands in GROUPS:
        if names := chosen(list(commands), words):
            with pinned() as (_, nodes):
                for server in nodes.values():
                    Work("", filler, SIZE).prepare(server)
                for name in names:
                    work = commands[name]
                    medians = alternate(lambda engine, w=work: trial(nodes[engine], *w), ROUNDS, CONTENDERS)
                    yield Figure(f"{name} of a million", "CPU s", *medians["seconds"])


if __name__ == "__main__":
    show(measure(sys.argv[1:]))
