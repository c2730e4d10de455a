"""A snapshot that is written while clients change the keys holds the moment of its start."""

import io
import random
import shutil
import subprocess
from contextlib import contextmanager

import pytest

from slotkeeper_node.persistence.rdb import Contents, Style, begin_rdb, finish_rdb, read_rdb
from slotkeeper_node.persistence.reader import Reader
from slotkeeper_node.persistence.records import stored_items
from slotkeeper_node.store.list import List
from slotkeeper_node.store.store import Store
from tests.persistence.datasets import FAR_FUTURE, describe, fill, limit_file_size, wait_for_info
from tests.support.waiting import wait_until
from tests.support.wire import ReplyError

MEGABYTE = 1024 * 1024
_CHANGES = """
    APPEND string-1 x; SETRANGE prose 5 x; SETBIT noise 9 1; INCR string-0; SET string-2 x EX 100;
    PERSIST volatile; DEL string-3; SET string-3 again; SET new 1; RENAME set-large hash-large;
    SADD hash-large x; LPOP list-large 9; LMOVE list-small list-large LEFT LEFT; HSET hash-small a b;
    ZPOPMIN zset-large; PFADD hll-small x; XADD stream-large * a b;
    XREADGROUP GROUP workers third STREAMS stream-small >; MOVE zset-small 9; SELECT 9; DEL elsewhere;
    SELECT 0; PEXPIREAT intset-16 1; SORT intset-32 STORE intset-64; FUNCTION FLUSH
"""
CHANGES = [change.split() for change in _CHANGES.split(";")]


def contents_of(databases):
    return [
        {key: (value if type(value) is bytes else value.items(), end) for key, value, end in items}
        for items in map(stored_items, databases)
    ]


def change_at_random(store, rng):
    database, key = rng.choice(store.databases), b"%d" % rng.randrange(4000)
    match rng.choices(["set", "delete", "push", "expire", "shrink", "swap", "clear"], [300] * 4 + [2, 4, 1]):
        case ["set"]:
            database.set(key, rng.randbytes(rng.randrange(99)), rng.choice([None, FAR_FUTURE]))
        case ["delete"]:
            database.delete(key)
        case ["push"] if database.type_name(key) != "string":
            database.get_or_create(key, List).push_right([rng.randbytes(4)])
        case ["expire"] if key in database:
            database.set_deadline(key, rng.choice([None, 1, FAR_FUTURE + 1]))
            database.expire_due(1)
        case ["shrink"]:
            for doomed in database.scan(0, len(database) * 9 // 10)[1]:
                database.delete(doomed)
        case ["swap"]:
            store.swap(*store.databases)
        case ["clear"]:
            store.clear(database)


@pytest.mark.parametrize("by_slot", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_random_changes_between_the_steps_of_walks_that_stop_anywhere(seed, by_slot):
    rng, store = random.Random(seed), Store(2, by_slot=by_slot)
    for _ in range(6):
        for number in range(4000):
            store.databases[number % 2].set(b"%d" % rng.randrange(4000), b"%d" % number * 9)
        expected, file = contents_of(store.databases), io.BytesIO()
        body = begin_rdb(file.write, Contents(store.databases), Style())
        body.watch(pytest.fail, pytest.fail)
        while rng.random() < 0.95 and body.write_some():
            body.renew_allowance()
            for _ in range(rng.randrange(100)):
                change_at_random(store, rng)
        finish_rdb(body, Style())
        body.unwatch()
        loaded = store.detached_databases()
        read_rdb(Reader(file.getvalue()), loaded, Style())
        assert contents_of(loaded) == expected


def test_a_walk_finds_the_keys_that_a_shrinking_table_moves_behind_it():
    database = Store(1, by_slot=False).databases[0]
    for number in range(20_000):
        database.set(b"%d" % number, b"")
    body = begin_rdb(len, Contents([database]), Style())
    body.watch(pytest.fail, pytest.fail)
    while body.unwritten > 10_000:
        body.write_some()
    for number in range(100, 20_000):
        database.delete(b"%d" % number)
    while body.write_some():
        pass
    assert body.unwritten == 0
    body.unwatch()


def save_during(node, changes):
    """The changes come in the same turn of the node's loop, so they meet keys that are not written yet."""
    replies = node.wire.pipeline([("BGSAVE",), *changes])
    assert not [reply for reply in replies if isinstance(reply, ReplyError)]
    wait_for_info(node, rdb_bgsave_in_progress="0")


def saved_by(node, servers, engine="slotkeeper"):
    assert node.info()["rdb_last_bgsave_status"] == "ok"
    subprocess.run(["redis-check-rdb", node.folder / "dump.rdb"], check=True, capture_output=True)
    reader = servers.new(engine)
    shutil.copy(node.folder / "dump.rdb", reader.folder)
    return describe(reader.start())


def forks(node):
    return int(node.info("stats")["total_forks"])


@pytest.mark.parametrize("ending", [[], [("SWAPDB", 0, 9), ("FLUSHDB",)], [("FLUSHDB",)]], ids=str)
@pytest.mark.parametrize(("method", "fork_count"), [("walk", 0), ("fork", 1)])
@pytest.mark.redis
def test_no_command_changes_what_redis_reads_from_the_file(servers, method, fork_count, ending):
    node = servers.start(snapshot_method=method)
    fill(node, large=300)
    expected = describe(node)
    save_during(node, CHANGES + ending)
    assert saved_by(node, servers, "redis") == expected
    assert forks(node) == fork_count


@pytest.mark.parametrize("touch", [[], [("RPUSH", "heavy", "x")], [("DEL", "heavy")]], ids=str)
@pytest.mark.redis
def test_a_forked_process_takes_over_at_a_heavy_key(servers, touch):
    node = servers.start()
    fill(node, large=300)
    node("RPUSH", "heavy", *range(20_000))
    expected = describe(node)
    for round_number in (1, 2):
        save_during(node, [*CHANGES[:9], *touch, *CHANGES[9:]] if round_number == 2 else [])
        assert saved_by(node, servers) == expected
        assert forks(node) == round_number


@contextmanager
def stalled_sync(node):
    """A walk that waits for its reader until the block ends. Its snapshot then becomes the node's file."""
    with node.connect() as reader:
        reader("REPLCONF", "capa", "eof")
        reader.send("SYNC")
        mark = wait_until(lambda: reader.stream.readline().strip()).removeprefix(b"$EOF:")
        assert forks(node) == 0
        yield
        file = bytearray()
        while not file.endswith(mark):
            file += reader.stream.read1(MEGABYTE) or pytest.fail("the node hung up")
    (node.folder / "dump.rdb").write_bytes(file.removesuffix(mark))


@pytest.fixture
def bulky(servers):
    node = servers.start(rdbcompression=False)
    node("DEBUG", "POPULATE", 128, "key", MEGABYTE // 2)
    return node


@pytest.mark.redis
def test_a_forked_process_takes_over_when_one_turn_uses_too_many_large_keys(servers, bulky):
    expected = describe(bulky)
    save_during(bulky, [("DEL", *bulky("KEYS", "*"))])
    assert saved_by(bulky, servers) == expected
    assert forks(bulky) == 1


@pytest.mark.redis
def test_a_forked_process_takes_over_when_the_reader_falls_far_behind(servers, bulky):
    expected = describe(bulky)
    with stalled_sync(bulky):
        for key in bulky("KEYS", "*"):
            bulky("DEL", key)
        assert forks(bulky) == 1
    assert saved_by(bulky, servers) == expected


@pytest.mark.redis
def test_two_snapshots_at_once_each_hold_their_own_moment(servers, bulky):
    first = describe(bulky)
    with stalled_sync(bulky):
        bulky("MSET", "key:1", "changed", "new", 1)
        second = describe(bulky)
        save_during(bulky, [("FLUSHDB",)])
        assert saved_by(bulky, servers) == second
    assert saved_by(bulky, servers) == first
    assert forks(bulky) == 2


@pytest.mark.parametrize("room", [10_000, 500_000], ids=["before the fork", "after the fork"])
def test_a_full_disk_fails_the_snapshot_whoever_is_writing(servers, room):
    node = servers.start(rdbcompression=False)
    node("DEBUG", "POPULATE", 10_000)
    node("SET", "heavy", bytes(2 * MEGABYTE))
    limit_file_size(node, room)
    assert "File too large" in node.wire.ask("SAVE").message
    wait_until(lambda: not list(node.folder.glob("*.partial")))
    node("DEL", "heavy", *node("KEYS", "key:??*"))
    assert node("SAVE") == "OK"
    assert node.restart()("DBSIZE") == 10
