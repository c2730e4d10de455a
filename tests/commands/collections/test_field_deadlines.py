"""Hash fields that expire."""

import pytest

from tests.commands.collections import families
from tests.support.differential import SEEDS
from tests.support.waiting import wait_until

FAR = 4_102_444_800_000


@pytest.fixture(scope="module")
def oracle(module_servers, needs_peers):
    return module_servers.start("redis-8")


@pytest.fixture
def lazy(node, db):
    """With no active expiry."""
    node("DEBUG", "SET-ACTIVE-EXPIRE", 0)
    yield db
    node("DEBUG", "SET-ACTIVE-EXPIRE", 1)


def milliseconds(wire):
    seconds, microseconds = map(int, wire("TIME"))
    return seconds * 1000 + microseconds // 1000


def let_expire(wire, key, *fields):
    wire("HPEXPIRE", key, 1, "FIELDS", len(fields), *fields)
    deadline = milliseconds(wire) + 1
    wait_until(lambda: milliseconds(wire) > deadline, "the deadline")


def hashes_with_deadlines(wire):
    return sum(int(line.rpartition("subexpiry=")[2]) for line in wire.info("keyspace").values())


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("protocol", "most_packed"), [(2, 512), (3, 512), (2, 2), (3, 0)])
def test_the_commands_answer_as_redis_8_does(servers, oracle, protocol, most_packed, seed):
    node = servers.start(hash_max_listpack_entries=most_packed)
    with node.connect(protocol=protocol) as ours, oracle.connect(protocol=protocol) as theirs:
        families.FIELD_DEADLINES.compare(ours, theirs, seed, steps=3000)


@pytest.mark.parametrize("engine", ["slotkeeper", pytest.param("redis-8", marks=pytest.mark.peers)])
def test_notifications(servers, engine):
    server = servers.start(engine, notify_keyspace_events="Kgh")
    listener = server.connect()
    listener("SUBSCRIBE", "__keyspace@0__:h")
    server("HSETEX", "h", "EX", 1000, "FIELDS", 4, "a", 1, "b", 2, "c", 3, "d", 4)
    server("HGETEX", "h", "PERSIST", "FIELDS", 1, "a")
    server("HPERSIST", "h", "FIELDS", 1, "a")
    server("HEXPIRE", "h", 0, "FIELDS", 1, "b")
    server("HGETDEL", "h", "FIELDS", 1, "c")
    server("HSETEX", "h", "PXAT", 1, "FIELDS", 1, "d", 5)
    server("HPEXPIRE", "h", 1, "FIELDS", 1, "a")
    expected = b"hset hexpire hpersist hdel hdel hset hdel hexpire hexpired del".split()
    assert [listener.read()[2] for _ in expected] == expected


@pytest.mark.parametrize(
    ("words", "answer"),
    [
        ("HGET h gone", None),
        ("HGETALL h", [b"kept", b"2"]),
        ("HLEN h", 1),
        ("HRANDFIELD h -2", [b"kept", b"kept"]),
        ("HSCAN h 0 NOVALUES", [b"0", [b"kept"]]),
        ("HTTL h FIELDS 1 gone", [-2]),
        ("HSETNX h gone 9", 1),
        ("HSET h gone 9", 1),
        ("HINCRBY h gone 5", 5),
        ("HDEL h gone", 0),
        ("HPERSIST h FIELDS 1 gone", [-2]),
        ("HEXPIRE h 100 FIELDS 1 gone", [-2]),
        ("HSETEX h FXX FIELDS 1 gone 9", 0),
        ("SORT names BY nosort GET *->gone", [None]),
    ],
)
def test_no_command_sees_an_expired_field(lazy, words, answer):
    lazy("RPUSH", "names", "h")
    lazy("HSET", "h", "gone", 1, "kept", 2)
    let_expire(lazy, "h", "gone")
    assert lazy(*words.split()) == answer


def test_more_expired_fields_than_one_command_deletes_are_hidden_all_the_same(lazy):
    fields = range(9000)
    lazy("HSET", "h", "kept", 1, *(word for field in fields for word in (field, 7)))
    let_expire(lazy, "h", *fields)
    assert lazy("HLEN", "h") == 1
    assert lazy("HGETALL", "h") == [b"kept", b"1"]
    assert lazy("HRANDFIELD", "h") == b"kept"
    assert lazy("HMGET", "h", *fields) == [None] * len(fields)
    assert lazy("HSET", "h", *(word for field in fields for word in (field, 8))) == len(fields)
    assert hashes_with_deadlines(lazy) == 0


@pytest.mark.parametrize(
    "move", ["PING", "RENAME h other", "COPY h other", "MOVE h 1", "SWAPDB 0 1", "DEBUG RELOAD"]
)
def test_fields_that_nobody_asks_for_expire_wherever_their_hash_goes(node, lazy, move):
    before = int(lazy.info("stats")["expired_subkeys"])
    lazy("HSET", "h", *range(2000))
    let_expire(lazy, "h", *range(0, 2000, 2))
    lazy(*move.split())
    node("DEBUG", "SET-ACTIVE-EXPIRE", 1)
    wait_until(lambda: not lazy.info("keyspace"), "the key to go with its last field")
    assert int(lazy.info("stats")["expired_subkeys"]) - before == (2000 if "COPY" in move else 1000)


@pytest.mark.parametrize(
    "words", ["HSET h a 2", "HDEL h a", "HPERSIST h FIELDS 1 a", "HSETEX h FIELDS 1 a 2", "SET h 1", "DEL h"]
)
def test_snapshots_return_to_the_old_version_with_the_last_deadline(node, db, words):
    def header():
        db("SAVE")
        return (node.folder / "dump.rdb").read_bytes()[:9]

    db("HSET", "h", "a", 1, "b", 2)
    db("HPEXPIREAT", "h", FAR, "FIELDS", 1, "a")
    assert (header(), hashes_with_deadlines(db)) == (b"REDIS0012", 1)
    db(*words.split())
    assert (header(), hashes_with_deadlines(db)) == (b"REDIS0010", 0)


def test_deadlines_count_as_memory_until_they_go(db):
    def used():
        return db("MEMORY", "USAGE", "h"), int(db.info("memory")["used_memory_dataset"])

    db("HSET", "h", *range(2000))
    plain = used()
    db("HPEXPIREAT", "h", FAR, "FIELDS", 1000, *range(0, 2000, 2))
    assert min(after - before for before, after in zip(plain, used(), strict=True)) >= 16 * 1000
    db("HPERSIST", "h", "FIELDS", 1000, *range(0, 2000, 2))
    assert used()[0] == plain[0]
    assert used()[1] - plain[1] < 200


def test_a_small_hash_stays_packed(db):
    db("HSET", "h", *range(200))
    plain = db("MEMORY", "USAGE", "h")
    db("HPEXPIREAT", "h", FAR, "FIELDS", 1, 0)
    assert db("OBJECT", "ENCODING", "h") == b"listpackex"
    assert plain < db("MEMORY", "USAGE", "h") < 1.25 * plain


def test_an_expiry_aborts_a_transaction_that_watches_the_hash(node, lazy):
    lazy("HSET", "h", "a", 1, "b", 2)
    let_expire(lazy, "h", "a")
    lazy("WATCH", "h")
    node("DEBUG", "SET-ACTIVE-EXPIRE", 1)
    wait_until(lambda: hashes_with_deadlines(node.wire) == 0, "the field to expire")
    assert lazy.pipeline([("MULTI",), ("PING",), ("EXEC",)])[-1] != ["PONG"]
