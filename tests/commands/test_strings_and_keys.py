import pytest

from tests.support.differential import SEEDS, compare, shape, unordered

FAR = 4_000_000_000
POOLS = {
    # Lifetimes are long or already over, so that no reply depends on when it was asked for.
    "seconds": [100_000, 200_000, 0, -1, 2**63 - 1, 2**63 // 1000],
    "at": [FAR, FAR + 5, 1, 0, -1, 2**63 - 1],
    "at_ms": [FAR * 1000, FAR * 1000 + 499, FAR * 1000 + 500, 0, -1],
    "offset": [0, 1, 3, 20, -1, 2**29],
    "db": [0, 0, 1, 2, 16, -1, 2**31],
    "text": ["ohmytext", "mynewtext", "abcabcab", "bacbacba", "aaaa", ""],
}

STRINGS = [
    "SET <key> <value>|<int>|<float>|<text>",
    "SET <key> <value> [NX|XX] [GET] [KEEPTTL] [EXAT <at>] [nx]",
    "SET <key> <value> PXAT <at_ms>",
    "GET|GETDEL|STRLEN|INCR|DECR|EXPIRETIME|PEXPIRETIME <key>",
    "GETEX <key> [PERSIST] [EXAT <at>] [PXAT <at_ms>]",
    "SETNX|GETSET|APPEND <key> <value>",
    "MGET {<key>}",
    "MSET|MSETNX {<key> <value>}",
    "INCRBY|DECRBY <key> <int>",
    "INCRBYFLOAT <key> <float>",
    "GETRANGE|SUBSTR <key> <int> <int>",
    "SETRANGE <key> <offset> <value>",
    "LCS <key> <key> [LEN] [IDX] [MINMATCHLEN <int>] [WITHMATCHLEN]",
]
KEYS = [
    "SET <key> <value>",
    "MSET {<key> <value>}",
    "DEL|UNLINK|EXISTS|TOUCH {<key>}",
    "TYPE|PERSIST|EXPIRETIME|PEXPIRETIME <key>",
    "RENAME|RENAMENX <key> <key>",
    "COPY <key> <key> [DB <db>] [REPLACE]",
    "MOVE <key> <db>",
    "SELECT <db>",
    "SWAPDB <db> <db>",
    "EXPIREAT <key> <at> [NX|XX] [GT|LT]",
    "PEXPIREAT <key> <at_ms> [NX|XX|GT|LT] [GT]",
    "KEYS <pattern>",
    "DBSIZE",
    "RANDOMKEY",
    "OBJECT FREQ|nonsense <key>",
    "ECHO|PING|nonsense [<value>]",
]
LIFETIMES = [
    "SET <key> <value> [EX <seconds>]",
    "SETEX <key> <seconds> <value>",
    "EXPIRE <key> <seconds> [NX|XX]",
    "GETEX <key> EX <seconds>",
    "PERSIST|EXISTS <key>",
]
TRANSACTIONS = [
    *["MULTI", "EXEC", "EXEC", "DISCARD", "UNWATCH", "WATCH {<key>}", "SELECT <db>", "nonsense", "PING a b"],
    *["SET <key> <value>", "INCR|GET|DEL <key>", "MOVE <key> <db>", "RENAME <key> <key>"],
]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("templates", "damage"),
    [(STRINGS, 0.12), (KEYS, 0.12), (LIFETIMES, 0), (TRANSACTIONS, 0.12)],
    ids=["strings", "keys", "lifetimes", "transactions"],
)
def test_replies_agree_with_redis(both, templates, damage, seed):
    normalise = {"KEYS": unordered, "RANDOMKEY": shape}
    compare(*both, templates, seed=seed, pools=POOLS, normalise=normalise, damage=damage)


READS_WITHIN_WRITES = """
    GETEX k; GETDEL k; GETSET k 1; SET k 1 GET; COPY k d; BITOP OR d k k2; BITFIELD k GET u8 0; PFMERGE d k;
    SORT k; SUNIONSTORE d k; ZUNIONSTORE d 1 k; ZRANGESTORE d k 0 1; GEORADIUS k 1 1 1 km; SET k 1; INCR k;
    XACK k g 1-1; XREADGROUP GROUP missing c STREAMS k >; XCLAIM k g c 0 1-1; SCAN 0 TYPE string
"""


@pytest.mark.parametrize("existing", [["PING"], ["SET", "k", 1], ["ZADD", "k", 1, 1]], ids=str)
def test_what_a_write_reads_counts_as_a_hit_or_a_miss(db, reference, existing):
    def counts(wire, request):
        wire.pipeline([["FLUSHALL"], existing, ["CONFIG", "RESETSTAT"], request.split()])
        info = wire.info("stats")
        return request, info["keyspace_hits"], info["keyspace_misses"]

    for request in READS_WITHIN_WRITES.split(";"):
        assert counts(db, request) == counts(reference.wire, request)


def test_lcs_of_a_short_string_and_a_long_one(db):
    db("MSET", "short", "a-b", "long", "ab" + "x" * 1_000_000)
    assert db("LCS", "short", "long") == b"ab"
