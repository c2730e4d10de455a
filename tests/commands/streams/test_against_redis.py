"""The same generated stream commands get the same replies from Redis."""

import random

import pytest

from tests.support.differential import SEEDS, compare
from tests.support.peers import REPORTED
from tests.support.wire import Map, ReplyError

LAST = 2**64 - 1
IDS = [f"{ms}-{sequence}" for ms in range(1, 13) for sequence in (0, 1)]
POOLS = {
    "key": ["s"] * 8 + ["t", "t", "missing", "a-string", "a-list"],
    "id": [*IDS, 0, 3, 7, 11, "0-0", "0-1", "007-01", f"5-{LAST}", f"{LAST + 1}-0", "1-2-3", "+"],
    "new": [f"{ms}-*" for ms in range(13)] * 2 + [2, 4, 6, "0-0", "5-1", "-*", "x-*"],
    "edge": [*IDS, *["-", "+"] * 6, 3, 9, "(3", "(5-0", "(0-0", f"({LAST}-{LAST}", "(-", "("],
    "count": [0, 1, 2, 3, 5, 8, 100, -1],
    "group": ["g", "g", "g", "h"],
    "consumer": ["ann", "bob", "", "cy"],
    "field": ["f", "f", "f", "g", ""],
    # Real time passes, so an entry is either always idle enough or never.
    "idle": [0, 0, 0, -5, 10**15],
}
ADDING = ["XADD <key> <new> <field> <value> [<field> <value>]"] * 6
ENTRIES = [
    *ADDING,
    "XADD <key> [NOMKSTREAM] [MAXLEN [~|=] <count>] [MINID [~|=] <id>] [LIMIT <count>] <new> f v",
    "XTRIM <key> MAXLEN [~|=] <count> [LIMIT <count>]",
    "XTRIM <key> MINID [~|=] <id> [LIMIT <count>]",
    "XDEL <key> {<id>}",
    "XLEN <key>",
    "XRANGE <key> <edge> <edge> [COUNT <count>]",
    "XREVRANGE <key> <edge> <edge> [COUNT <count>]",
    "XREAD [COUNT <count>] STREAMS <key> <id>|<id>|$|>",
    "XREAD [NOACK] STREAMS s t <id> <id>",
    "XSETID <key> <id> [ENTRIESADDED <count>] [MAXDELETEDID <id>]",
    "XINFO STREAM <key> [FULL [COUNT <count>]]",
    "TYPE <key>",
    "COPY s t REPLACE",
]
GROUPS = [
    *ADDING,
    *["XGROUP CREATE <key> <group> 0|0|$|<id> [MKSTREAM] [ENTRIESREAD <count>]"] * 2,
    *["XREADGROUP GROUP <group> <consumer> [COUNT <count>] STREAMS <key> >"] * 3,
    "XREADGROUP GROUP <group> <consumer> [COUNT <count>] [NOACK] STREAMS s t >|0|$ >|<id>",
    "XREADGROUP GROUP <group> <consumer> [COUNT <count>] STREAMS <key> 0|<id>",
    "XGROUP SETID <key> <group> $|-|<id> [ENTRIESREAD <count>]",
    "XGROUP CREATECONSUMER|DELCONSUMER <key> <group> <consumer>",
    "XGROUP DESTROY <key> h",
    "XACK <key> <group> {<id>}",
    "XDEL <key> {<id>}",
    "XTRIM <key> MAXLEN 3|5",
    "XPENDING <key> <group> [[IDLE <idle>] <edge> <edge> <count> [<consumer>]]",
    "XCLAIM <key> <group> <consumer> <idle> {<id>} [IDLE 5] [RETRYCOUNT <count>] [FORCE] [JUSTID]",
    "XCLAIM <key> <group> <consumer> 0 {<id>} [TIME 5000000000000] [LASTID <id>]",
    "XAUTOCLAIM <key> <group> <consumer> <idle> <edge> [COUNT <count>] [JUSTID]",
    "XINFO GROUPS <key>",
    "XINFO CONSUMERS <key> <group>",
    "XINFO STREAM <key> FULL [COUNT <count>]",
    "COPY s t REPLACE",
]
UNSTABLE_FIELDS = (b"idle", b"inactive", b"radix-tree-nodes")


def without_times(reply):
    def field(name, value):
        return value == -1 if name in UNSTABLE_FIELDS else without_times(value)

    if isinstance(reply, Map):
        return Map((name, field(name, value)) for name, value in reply)
    if isinstance(reply, list):
        return list(map(field, [None, *reply], reply))
    return "a time" if isinstance(reply, int) and reply > 10**12 else reply


def without_idle_column(reply):
    if isinstance(reply, list) and all(isinstance(row, list) for row in reply):
        return [[entry_id, consumer, count] for entry_id, consumer, _, count in reply]
    return reply


@pytest.fixture(scope="module")
def node(module_servers):
    return module_servers.start(stream_node_max_entries=3)


@pytest.fixture(scope="module")
def reference(module_servers, needs_redis):
    return module_servers.start("redis", stream_node_max_entries=3)


@pytest.fixture(scope="module")
def reported(module_servers, needs_peers):
    return module_servers.start(REPORTED, stream_node_max_entries=3)


@pytest.mark.parametrize("seed", SEEDS)
def test_entries(both_today, seed):
    templates = [*ENTRIES, "XREAD [COUNT <count>] STREAMS <key> +", "XREAD STREAMS s t + $|+|<id>"]
    compare(*both_today, templates, seed=seed, pools=POOLS, normalise={"XINFO": without_times})


@pytest.mark.parametrize("seed", SEEDS)
def test_groups(both_today, seed):
    compare_groups(both_today, GROUPS, seed, {"XINFO": without_times})


@pytest.mark.parametrize("seed", SEEDS)
def test_what_has_not_changed_since_redis_7_0(both, seed):
    def reworded(reply):
        return "odd" if isinstance(reply, ReplyError) and "Unbalanced" in reply.message else reply

    changed = ("XINFO", "XSETID", "XGROUP CREATECONSUMER")
    templates = [template for template in ENTRIES + GROUPS if not template.startswith(changed)]
    compare_groups(both, templates, seed, {"*": reworded}, left_out="+")


def compare_groups(wires, templates, seed, normalise, left_out=None):
    # Damage can shift an ID into the place of an idle time, where a bare number would make real time count.
    pools = POOLS | {name: [word for word in POOLS[name] if isinstance(word, str)] for name in ("id", "edge")}
    pools["id"] = [word for word in pools["id"] if word != left_out]
    compare(
        *wires, templates, seed=seed, pools=pools, normalise=normalise | {"XPENDING": without_idle_column}
    )


@pytest.mark.parametrize("last", [f"{LAST}-{LAST - 1}", f"{LAST - 1}-{LAST}"])
def test_the_last_ids(both, last):
    commands = [
        ("XADD", "s", last, "f", "v"),
        *[("XADD", "s", new, "f", "v") for new in ("*", "*", f"{LAST}-*")],
    ]
    commands += [("XRANGE", "s", "-", "+"), ("XREAD", "STREAMS", "s", f"{LAST}-{LAST}")]
    ours, theirs = (wire.pipeline(commands) for wire in both)
    assert ours == theirs


@pytest.mark.parametrize("seed", range(4))
def test_an_approximate_trim_keeps_what_redis_keeps_of_blocks_that_are_full_by_size(
    servers, needs_redis, seed
):
    chance = random.Random(seed)

    def word():
        number = chance.choice([1, -1]) * chance.getrandbits(chance.choice([6, 12, 15, 23, 31, 62]))
        return chance.choice([number, number, "x" * chance.choice([0, 5, 63, 64, 126, 300])])

    commands, time = [], 0
    for _ in range(2000):
        time += chance.choice([0, 0, 1, 200, 70_000])
        fields = chance.choice([("event", word(), "job", word()), ("event", word()), (word(), word())])
        commands += [("XADD", "s", "MAXLEN", "~", 20, f"{time + 1}-*", *fields), ("XLEN", "s")]
    pair = servers.start_many(["slotkeeper", "redis"], stream_node_max_entries=[100, 0][seed % 2])
    ours, theirs = (server.wire.pipeline(commands) for server in pair)
    assert ours == theirs
