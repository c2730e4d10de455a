"""Data of every type and size, and what the persistence tests do with servers."""

import random
import resource
import shutil
import tempfile
from pathlib import Path

from slotkeeper_node import __version__
from tests.support.servers import Servers
from tests.support.waiting import wait_until
from tests.support.wire import ReplyError

STORED = Path(__file__).with_name("stored")
FAR_FUTURE = 4_102_444_800_000
LIBRARY = "#!lua name=greetings\nredis.register_function('hello', function() return 'hello' end)"
INTEGERS = [
    0,
    127,
    128,
    -1,
    -128,
    -129,
    4095,
    4096,
    -4097,
    32768,
    2**23,
    2**31 - 1,
    2**31,
    -(2**31),
    2**63 - 1,
]
TEXTS = ["", "007", "+1", "-0", "1.5", b"\x00\xff\r\n", "x" * 63, "y" * 64]
SCORES = [0, -1.5, 0.1, 3, 1e300, -1e-300, 2**53, "inf", "-inf"]


def commands(large):
    """`large` is the size of the large collections."""
    rng = random.Random(7)
    mixed = [*INTEGERS, *TEXTS]
    many = [rng.choice((number, f"item-{number}", rng.randbytes(12))) for number in range(large)]
    many += ["z" * 4096, rng.randbytes(large * 5)]
    yield from (("SET", f"string-{number}", value) for number, value in enumerate(mixed))
    yield "SET", "", "the empty key"
    yield "SET", 12, "a number as the key"
    yield "SET", "noise", rng.randbytes(large * 100)
    yield "SET", "prose", b" ".join(rng.choices([b"alpha", b"beta", b"gamma", b"-" * 300], k=large))
    yield "SET", "volatile", "v", "PXAT", FAR_FUTURE
    for size, items in (("small", mixed), ("large", many)):
        yield "RPUSH", f"list-{size}", *items
        yield "SADD", f"set-{size}", *items
        yield "HSET", f"hash-{size}", *(word for item in items for word in (item, rng.choice(mixed)))
        yield "ZADD", f"zset-{size}", *(word for item in items for word in (rng.choice(SCORES), item))
        yield "PFADD", f"hll-{size}", *items
        yield from stream_commands(f"stream-{size}", items)
    for width, numbers in ((16, [-5, 1, 300]), (32, [-5, 70_000]), (64, INTEGERS)):
        yield "SADD", f"intset-{width}", *numbers
    yield "PEXPIREAT", "hash-small", FAR_FUTURE
    yield "XGROUP", "CREATE", "stream-empty", "idle", "$", "MKSTREAM"
    yield "XADD", "stream-far", f"1-{2**64 - 1}", "a", 1
    yield "XADD", "stream-far", f"{2**64 - 1}-0", "a", 2
    yield "FUNCTION", "LOAD", LIBRARY


def stream_commands(key, items):
    for number, item in enumerate(items, start=1):
        yield "XADD", key, f"{number}-{number % 3}", *(("a", item) if number % 5 else (item, 1, "b", 2))
    yield "XDEL", key, "2-2", "7-1"
    yield "XGROUP", "CREATE", key, "workers", 0
    yield "XGROUP", "CREATE", key, "late", "$"
    yield "XGROUP", "CREATECONSUMER", key, "workers", "asleep"
    for consumer in ("first", "second"):
        yield "XREADGROUP", "GROUP", "workers", consumer, "COUNT", 3, "STREAMS", key, ">"
    yield "XACK", key, "workers", "3-0"
    yield "XCLAIM", key, "workers", "second", 0, "1-1"


def fill(server, large=3000):
    replies = server.wire.pipeline([*commands(large), ("SELECT", 9), ("SET", "elsewhere", 1), ("SELECT", 0)])
    assert not [reply for reply in replies if isinstance(reply, ReplyError)]


def describe_key(server, key):
    """The digest leaves out deadlines and a stream's groups."""
    facts = [server("DEBUG", "DIGEST-VALUE", key), server("PEXPIRETIME", key)]
    if server("TYPE", key) == "stream":
        facts.append(_without_passing_facts(server("XINFO", "STREAM", key, "FULL", "COUNT", 1000)))
    return facts


def _without_passing_facts(reply):
    if not isinstance(reply, list):
        return reply
    passing = (b"radix-tree-keys", b"radix-tree-nodes", b"seen-time", b"active-time")
    labelled = zip([None, *reply], reply, strict=False)
    return [
        _without_passing_facts(item)
        for label, item in labelled
        if label not in passing and item not in passing
    ]


def describe(server):
    """All that a restart must keep."""
    keys = {key: describe_key(server, key) for key in server("KEYS", "*")}
    return server("DEBUG", "DIGEST"), keys, server("FUNCTION", "LIST", "WITHCODE")


def describe_value(server, key):
    """Each line digests a score, and a field's deadline, in its own way. Later ones say more of a stream."""
    match server("TYPE", key):
        case "hash":
            fields = sorted(server("HKEYS", key))
            deadlines = server("HPEXPIRETIME", key, "FIELDS", len(fields), *fields)
            contents = fields, server("HMGET", key, *fields), deadlines
        case "zset":
            flat = server("ZRANGE", key, 0, -1, "WITHSCORES")
            contents = flat[::2], [float(score) for score in flat[1::2]]
        case "stream":
            groups = [(group[1], group[3], group[7]) for group in server("XINFO", "GROUPS", key)]
            pending = [server("XPENDING", key, name) for name, *_ in groups]
            contents = server("XRANGE", key, "-", "+"), groups, pending
        case _:
            return describe_key(server, key)
    return contents, server("PEXPIRETIME", key)


def describe_for_any_server(server):
    libraries = [library[-1] for library in server("FUNCTION", "LIST", "WITHCODE")]
    return {key: describe_value(server, key) for key in server("KEYS", "*")}, libraries


def wait_for_info(server, **wanted):
    wait_until(lambda: server.info().items() >= wanted.items(), f"INFO to show {wanted}")


def rewrite(server):
    server("BGREWRITEAOF")
    wait_for_rewrite(server)


def wait_for_rewrite(server):
    wait_for_info(
        server, aof_rewrite_in_progress="0", aof_rewrite_scheduled="0", aof_last_bgrewrite_status="ok"
    )


def limit_file_size(server, size):
    """A full disk, as far as that process can tell."""
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


def files_in(folder):
    return {
        str(path.relative_to(folder)): path.read_bytes()
        for path in folder.rglob("*.*")
        if path.suffix != ".log"
    }


def store_this_release():
    """Adds a snapshot and an AOF, as this version writes them, to those that every later one must load."""
    with tempfile.TemporaryDirectory() as folder, Servers(folder) as servers:
        node = servers.start(appendonly=True)
        fill(node, large=40)
        node("HPEXPIREAT", "hash-small", FAR_FUTURE, "FIELDS", 1, 0)
        rewrite(node)
        node("HSETEX", "timed", "PXAT", FAR_FUTURE, "FIELDS", 1, "field", "value")
        node.wire.pipeline([("MULTI",), ("INCR", "after"), ("SPOP", "set-large"), ("EXEC",), ("SAVE",)])
        (node.folder / "digest.txt").write_text(node("DEBUG", "DIGEST") + "\n")
        node.stop()
        shutil.copytree(node.folder, STORED / __version__, ignore=shutil.ignore_patterns("*.log"))


if __name__ == "__main__":
    store_this_release()
