"""DUMP and RESTORE, bitmaps, bit fields and HyperLogLogs answer as Redis does, and store the same bytes."""

import random

import pytest

from tests.persistence.encodings import OLD_ENCODINGS, PACKED, sealed, string
from tests.support.differential import SEEDS, compare
from tests.support.wire import ReplyError

BITS = [
    "SET <key> <value>|<bytes>",
    "GET <key>",
    "SETBIT <key> <offset> 0|1",
    "GETBIT <key> <offset>",
    "BITCOUNT <key> [<index> <index> [BIT|BYTE|bit]]",
    "BITPOS <key> 0|1 [<index> [<index> [BIT|BYTE]]]",
    "BITOP AND|or|XOR|NOT <key> {<key>}",
    "BITFIELD <key> {[OVERFLOW WRAP|SAT|fail] SET|INCRBY <type> <offset> <amount> [GET <type> <offset>]}",
    "BITFIELD <key> {GET <type> <offset>}",
    "BITFIELD_RO <key> {GET <type> <offset>} [SET u8 0 1]",
]
BIT_POOLS = {
    "bytes": [b"\xff" * 3, b"\x00" * 9, b"\xff" * 17 + b"\xf7", b"\x00" * 16 + b"\x10\xff"],
    "offset": [0, 1, 7, 8, 13, 63, 64, 100, 1000, "#0", "#1", "#9", -1, 2**32],
    "index": [0, 1, 2, 5, 7, 8, 15, 17, 140, 10**6, -1, -2, -9, -17, -200],
    "type": ["u1", "i1", "u4", "i5", "u8", "i8", "u13", "i32", "u63", "i63", "i64", "u64", "I8"],
    "amount": [0, 1, -1, 7, -8, 127, 128, 255, -129, 2**31, 2**62, 2**63 - 1, -(2**62)],
}
HYPERLOGLOGS = [
    *["PFADD <key> {<element> <element> <element>}"] * 4,
    "PFADD <key>",
    "PFCOUNT <key>",
    "PFCOUNT {<key>}",
    "PFMERGE <key> [{<key>}]",
    "PFDEBUG ENCODING|DECODE|decode|TODENSE <key>",
    "GET <key>",
]
RESTORES = [
    "RESTORE|RESTORE-ASKING <key> 0|0|0|100000000|-1 <payload> [REPLACE] [IDLETIME <int>] [FREQ <int>]",
    # Should damage take ABSTTL away, the past time is a long TTL: no key expires while the test runs.
    "RESTORE <key> 1000000000|4102444800000 <payload> ABSTTL [replace]",
    "DEBUG DIGEST-VALUE <key>",
    "DUMP missing|a-string|a-set-of-nothing",
    "TYPE <key>",
]
PAYLOADS = [*map(sealed, [*PACKED.values(), *OLD_ENCODINGS.values(), b"\x00" + string(b"text"), b"\x01\x00"])]


@pytest.mark.parametrize("seed", SEEDS)
def test_bits(both_today, seed):
    compare(*both_today, BITS, seed=seed, pools=BIT_POOLS)


@pytest.mark.parametrize("seed", SEEDS)
def test_bits_as_in_redis_7_0(both, seed):
    """It looks at a missing key before it looks at the arguments, so none are damaged."""
    compare(*both, BITS, seed=seed, pools=BIT_POOLS, damage=0)


@pytest.mark.parametrize("seed", SEEDS)
def test_hyperloglogs(both, seed):
    compare(*both, HYPERLOGLOGS, seed=seed, steps=600, pools={"element": ["", *range(5000), "x" * 17]})


@pytest.mark.parametrize("seed", SEEDS)
def test_restore(both, seed):
    pools = {"payload": [*PAYLOADS, b"", PAYLOADS[0][:-1] + b"?"]}
    normalise = {"DUMP": type, "DEBUG": lambda reply: type(reply) if isinstance(reply, ReplyError) else reply}
    compare(*both, RESTORES, seed=seed, steps=600, pools=pools, normalise=normalise)


def test_a_hyperloglog_has_the_same_bytes_at_every_size(both):
    ours, theirs = both
    for start in (*range(0, 2500, 50), 10_000, 50_000):
        elements = range(start, start + max(50, start - 2500))
        steps = [
            ("PFADD", "a", *elements),
            ("GET", "a"),
            ("PFCOUNT", "a"),
            ("PFMERGE", "b", "a"),
            ("GET", "b"),
        ]
        assert ours.pipeline(steps) == theirs.pipeline(steps)
    assert ours("PFDEBUG", "GETREG", "a") == theirs("PFDEBUG", "GETREG", "a")
    assert ours("PFSELFTEST") == "OK"


def test_a_corrupt_hyperloglog_is_refused_and_left_alone(db):
    db("PFADD", "a", 1, 2, 3)
    corrupt = db("GET", "a") + b"hello"
    db("SET", "a", corrupt)
    for words in (
        ("PFCOUNT", "a"),
        ("PFCOUNT", "a", "b"),
        ("PFMERGE", "b", "a"),
        ("PFDEBUG", "TODENSE", "a"),
    ):
        assert db.ask(*words) == ReplyError("INVALIDOBJ Corrupted HLL object detected")
    assert db("MGET", "a", "b") == [corrupt, None]


def test_long_bitmaps(both):
    ours, theirs = both
    noise = random.Random(1).randbytes(100_001)
    steps = [("SET", "noise", noise), ("SETBIT", "sparse", 700_003, 1), ("BITOP", "NOT", "dense", "sparse")]
    steps += [
        ("BITCOUNT", "noise", 5, -11, "BIT"),
        ("BITPOS", "sparse", 1),
        ("BITPOS", "dense", 0, 3, -1, "BIT"),
    ]
    for operation in ("AND", "OR", "XOR"):
        steps += [("BITOP", operation, "result", "dense", "noise"), ("GET", "result")]
    assert ours.pipeline(steps) == theirs.pipeline(steps)


def test_a_large_restore_keeps_its_place_among_other_commands(db):
    db("RPUSH", "model", *range(100_000))
    payload = db("DUMP", "model")
    replies = db.pipeline(
        [
            *[("RESTORE", "copy", 0, payload), ("RPUSH", "copy", "x"), ("RESTORE", "copy", 0, payload)],
            ("RESTORE", "broken", 0, payload[:-1] + bytes([payload[-1] ^ 1])),
            *[("MULTI",), ("RESTORE", "one", 0, payload), ("RESTORE", "two", 0, payload), ("EXEC",)],
            *[("RPOP", "one"), ("LLEN", "two")],
        ]
    )
    assert replies[:2] == ["OK", 100_001]
    assert [reply.message.split()[:2] for reply in replies[2:4]] == [["BUSYKEY", "Target"], ["ERR", "DUMP"]]
    assert replies[-3:] == [["OK", "OK"], b"99999", 100_000]
