"""Templates of every list, hash, set, sorted-set, geo and SORT command, for comparing with Redis."""

import re
from dataclasses import dataclass, field

from tests.support.differential import as_numbers, compare, shape, unordered


def _any_bad_option(reply):
    return "refused" if isinstance(reply, Exception) and "WRONGTYPE" not in reply.message else reply


_SINCE_7_0 = {"*": as_numbers, "ZRANK": _any_bad_option, "ZREVRANK": _any_bad_option}


@dataclass(frozen=True)
class Family:
    templates: list
    pools: dict = field(default_factory=dict)
    normalise: dict = field(default_factory=dict)
    damage: float = 0.12

    def compare(self, ours, theirs, seed, steps=1000):
        options = {
            "pools": self.pools,
            "normalise": _SINCE_7_0 | self.normalise,
            "damage": self.damage,
        }
        compare(ours, theirs, self.templates, seed=seed, steps=steps, **options)


def pairs_in_any_order(reply):
    if not isinstance(reply, list) or not reply or isinstance(reply[0], tuple):
        return reply
    return sorted(zip(reply[::2], reply[1::2], strict=True))


def scanned(tidy):
    return lambda reply: [reply[0], tidy(reply[1])] if isinstance(reply, list) else reply


def nested_shape(reply):
    return [shape(item) for item in reply] if isinstance(reply, list) else error_or_shape(reply)


def error_or_shape(reply):
    return reply if isinstance(reply, Exception) else shape(reply)


INDEXES = [0, 0, 1, 2, 3, 7, -1, -1, -2, -3, -8, 2**63 - 1, -(2**63)]
COUNTS = [0, 1, 1, 2, 2, 3, 10, -1, 2**63 - 1]
SAMPLES = [0, 1, 2, 3, 100, -1, -5, 2**63 - 1, -(2**63)]
MEMBERS = ["", "x", "y", "ab", "abc", "7", "-3", b"\xff", "z" * 70]

LISTS = Family(
    [
        *["LPUSH|RPUSH <key> {<member>}"] * 4,
        "LPUSHX|RPUSHX <key> {<member>}",
        "LPOP|RPOP <key> [<count>]",
        "LLEN <key>",
        "LRANGE <key> 0 -1",
        "LRANGE|LRANGE|LTRIM <key> <index> <index>",
        "LINDEX <key> <index>",
        "LSET <key> <index> <member>",
        "LINSERT <key> BEFORE|after <member> <member>",
        "LREM <key> <signed> <member>",
        "LPOS <key> <member> [RANK <signed>] [COUNT <count>] [maxlen <count>]",
        "LMOVE <key> <key> LEFT|right left|RIGHT",
        "RPOPLPUSH <key> <key>",
        "LMPOP 2 <key> <key> LEFT|RIGHT [COUNT <count>] [COUNT 1]",
        "EXISTS|TYPE <key>",
    ],
    {"member": MEMBERS[::2], "index": INDEXES, "count": COUNTS, "signed": [0, 1, 2, -1, -2, 2**63 - 1]},
)

HASHES = Family(
    [
        *["HSET|HSET|HMSET <key> {<member> <value>}"] * 3,
        "HSETNX <key> <member> <value>",
        "HDEL <key> {<member>}",
        "HGET|HEXISTS|HSTRLEN <key> <member>",
        "HMGET <key> {<member>}",
        "HLEN|HKEYS|HVALS|HGETALL|EXISTS <key>",
        "HINCRBY <key> <member> <int>",
        "HINCRBYFLOAT <key> <member> <float>",
        "HRANDFIELD <key> [<sample> [WITHVALUES]]",
        "OBJECT ENCODING a|b|c|d",
    ],
    {"member": MEMBERS, "sample": SAMPLES},
    {
        "HKEYS": unordered,
        "HVALS": unordered,
        "HGETALL": pairs_in_any_order,
        "HRANDFIELD": nested_shape,
    },
)

# Deadlines are long past or far off, so that no answer depends on the clock.
_NAMED = "FIELDS 2 <member> <member>"
_TIMING = "EXAT|pxat <moment>"
FIELD_DEADLINES = Family(
    [
        *["HSET <key> {<member> <value>}"] * 3,
        *[f"HEXPIREAT|HPEXPIREAT <key> <moment> [NX|XX|gt|LT] {_NAMED}"] * 3,
        f"HEXPIREAT <key> <moment> [NX] {_NAMED} [NX|GT] [[FIELDS 1 x]]",
        f"HEXPIRE|HPEXPIRE <key> 0|-1|9223372036854775807 [NX|XX|GT|LT] {_NAMED}",
        f"HPERSIST|HGETDEL <key> {_NAMED}",
        *[f"HEXPIRETIME|HPEXPIRETIME <key> {_NAMED}"] * 3,
        f"HTTL|HPTTL <key> {_NAMED}",
        f"HGETEX <key> [{_TIMING}] [[PERSIST]] {_NAMED} [[persist]]",
        f"HGETEX <key> [EX|PX 0|-1] {_NAMED}",
        *[f"HSETEX <key> [FNX|fxx] [{_TIMING}] [[KEEPTTL]] FIELDS 2 <member> <value> <member> <value>"] * 2,
        "HSETEX <key> FIELDS 1 <member> <value> [KEEPTTL] [FXX]",
        "HINCRBY|HINCRBYFLOAT|HSETNX <key> <member> 1",
        "HDEL <key> <member>",
        "HLEN|HGETALL|EXISTS <key>",
        "HSCAN <key> 0 COUNT 1000 NOVALUES",
        "COPY <key> <key> REPLACE",
        "RENAME a|b c|d",
        "DEBUG DIGEST-VALUE a b c d",
    ],
    {"member": MEMBERS[:4], "moment": [0, 1, *(4_102_444_800_499 + step for step in (0, 1, 501)), 2**46]},
    {
        "HGETALL": pairs_in_any_order,
        "HSCAN": scanned(unordered),
        **dict.fromkeys(
            ["HTTL", "HPTTL"],
            lambda reply: [min(each, 0) for each in reply] if type(reply) is list else reply,
        ),
    },
)

# Small hashes and sets of integers promise an order as well.
ORDERED = Family(
    [
        "HSET h {<member> <int>}",
        "HDEL h <member>",
        "HKEYS|HVALS|HGETALL h",
        "HSCAN h 0",
        "SADD|SADD|SREM <set> {<int>}",
        "SMEMBERS <set>",
        "SSCAN <set> 0",
        "SUNION|SINTER|SDIFF {<set>}",
    ],
    {"member": MEMBERS[:-1], "set": ["s", "t", "u"]},
    damage=0,
)

SETS = Family(
    [
        *["SADD <key> {<member>}", "SADD <key> {<int>}"] * 2,
        "SREM|SMISMEMBER <key> {<member>|<int>}",
        "SISMEMBER <key> <member>|<int>",
        "SMOVE <key> <key> <member>|<int>",
        "SCARD|SMEMBERS|EXISTS <key>",
        "SINTER|SUNION|SDIFF {<key>}",
        "SINTERSTORE|SUNIONSTORE|SDIFFSTORE <key> {<key>}",
        "SINTERCARD 2 <key> <key> [LIMIT <count>]",
        "SRANDMEMBER <key> [<sample>]",
    ],
    {"member": MEMBERS, "count": COUNTS, "sample": SAMPLES},
    {
        **dict.fromkeys(["SMEMBERS", "SINTER", "SUNION", "SDIFF"], unordered),
        "SRANDMEMBER": error_or_shape,
    },
)

# Damage could make up a cursor, to which any reply is right.
SCANS = Family(
    [
        "HSET a {<member> <value>}",
        "SADD b {<member>}",
        "ZADD c {<float> <member>}",
        *["HSCAN|SSCAN|ZSCAN <key> 0|0|0|0|junk [MATCH <pattern>] COUNT 1000|1000|1000|0|x [[TYPE hash]]"]
        * 3,
    ],
    {"member": MEMBERS},
    {"HSCAN": scanned(pairs_in_any_order), "SSCAN": scanned(unordered), "ZSCAN": scanned(pairs_in_any_order)},
    damage=0,
)

_RANGE_OPTIONS = "[LIMIT <index> <index>] [WITHSCORES]"
_WEIGHING = "[WEIGHTS <float> <float>] [AGGREGATE SUM|min|MAX]"
SORTED_SETS = Family(
    [
        *["ZADD <key> {<float> <member>}"] * 5,
        *["ZADD <key> [NX|XX] [GT|lt] [CH] [INCR] <float> <member> [<float> <member>]"] * 2,
        "ZINCRBY <key> <float> <member>",
        "ZREM|ZMSCORE <key> {<member>}",
        "ZSCORE|ZRANK|ZREVRANK <key> <member>",
        "ZCARD|EXISTS <key>",
        "ZRANGE <key> 0 -1 WITHSCORES",
        "ZRANGE|ZREVRANGE <key> <index> <index> [WITHSCORES]",
        f"ZRANGE <key> <index> <index> [REV] {_RANGE_OPTIONS}",
        f"ZRANGE <key> <bound> <bound> BYSCORE [REV] {_RANGE_OPTIONS}",
        f"ZRANGEBYSCORE|ZREVRANGEBYSCORE <key> <bound> <bound> {_RANGE_OPTIONS}",
        "ZRANGESTORE <key> <key> <index> <index> [BYSCORE [LIMIT <index> <index>]] [REV]",
        "ZCOUNT|ZCOUNT|ZREMRANGEBYSCORE <key> <bound> <bound>",
        "ZREMRANGEBYRANK <key> <index> <index>",
        "ZPOPMIN|ZPOPMAX <key> [<count>]",
        "ZMPOP 2 <key> <key> MIN|max [COUNT <count>]",
        f"ZUNION|ZINTER 2 <key> <key> {_WEIGHING} [WITHSCORES]",
        f"ZUNIONSTORE|ZINTERSTORE <key> 2 <key> <key> {_WEIGHING}",
        "ZUNION|ZINTER|ZDIFF 3 <key> <key> <key> [WITHSCORES]",
        "ZDIFFSTORE <key> 2 <key> <key>",
        "ZINTERCARD 2 <key> <key> [LIMIT <count>]",
        "ZRANDMEMBER <key> [<sample> [WITHSCORES]]",
    ],
    {
        "member": MEMBERS,
        "index": INDEXES,
        "count": COUNTS,
        "sample": SAMPLES,
        "bound": [
            "-inf",
            "+inf",
            "-inf",
            "inf",
            "(inf",
            "(-inf",
            0,
            "(0",
            1,
            "(1",
            -1,
            2.5,
            "(2.5",
            "(",
            1e3,
        ],
    },
    {"ZRANDMEMBER": nested_shape},
)

_NAME_OPTIONS = "[LIMIT <index> <index>] [[WITHSCORES]]"
NAMES = Family(
    [
        "ZRANGEBYLEX|ZREVRANGEBYLEX <key> <bound> <bound> " + _NAME_OPTIONS,
        "ZRANGE <key> <bound> <bound> BYLEX [REV] " + _NAME_OPTIONS,
        "ZRANGESTORE <key> <key> <bound> <bound> BYLEX [REV] [LIMIT <index> <index>]",
        "ZLEXCOUNT|ZLEXCOUNT|ZREMRANGEBYLEX <key> <bound> <bound>",
        # Names have an order only among equal scores, so these are added from a plain set.
        "SADD names {<member>}",
        *["ZRANGESTORE <key> all 0 -1", "ZUNIONSTORE all 1 names"],
    ],
    {
        "member": MEMBERS,
        "index": INDEXES,
        "bound": ["-", "+", "-", "+", "[", "(", "[x", "(x", "[ab", "(ab", "[z"],
    },
)

# Damage would give the set an arbitrary order, and one 1e400 makes Redis refuse later sorts too.
SORT = Family(
    [
        "RPUSH numbers {<number>}",
        "SADD unique {<number>}",
        "RPUSH words {<member>}",
        "ZADD ranked {<float> <number>}",
        "MSET {<weight> <float>}",
        "HSET <row> field <float>",
        "SORT|SORT_RO <source> [ASC|desc] [LIMIT <index> <index>] [ALPHA] [STORE out]",
        "SORT|SORT_RO <source> [BY <reference>] [DESC] [LIMIT <index> <index>] [{GET <reference>}]",
        "SORT <source> BY <reference> [DESC] [{GET <reference>}] STORE out",
        "SORT|SORT_RO <source> [junk] [LIMIT [junk [1]]] [GET|BY|STORE]",
        "SORT numbers|words BY <reference> ALPHA [DESC] STORE out",
        "LRANGE out 0 -1",
    ],
    {
        "number": [1, 2, 3, 4, 10, -5],
        "member": ["", "x", "y", "ab", "1.5"],
        "weight": ["w1", "w2", "w3", "w10", "wx"],
        "row": ["h1", "h2", "h4", "hx"],
        "source": ["numbers", "numbers", "unique", "words", "ranked", "missing", "a-string", "a-hash"],
        "reference": ["#", "w*", "w*", "h*->field", "h*->", "h*", "w*->field", "nosort"],
        "index": INDEXES,
    },
    damage=0,
)

_DETAILS = "[WITHDIST] [WITHCOORD] [withhash]"
_CHOICE = "ASC|DESC [COUNT <count>]"
GEO = Family(
    [
        *["GEOADD <key> [NX|XX] [CH] {<longitude> <latitude> <member>}"] * 4,
        "GEOPOS|GEOHASH <key> [{<member>}]",
        "GEODIST <key> <member> <member> [<unit>]",
        f"GEORADIUS|GEORADIUS_RO <key> <longitude> <latitude> <length> <unit> {_DETAILS} {_CHOICE}",
        f"GEORADIUSBYMEMBER|GEORADIUSBYMEMBER_RO <key> <member> <length> <unit> {_DETAILS} {_CHOICE}",
        "GEORADIUS <key> <longitude> <latitude> <length> <unit> [[WITHDIST]] STORE|STOREDIST out",
        "GEORADIUSBYMEMBER <key> <member> <length> <unit> STORE <key>",
        f"GEOSEARCH <key> FROMMEMBER <member> BYRADIUS <length> <unit> {_DETAILS} {_CHOICE}",
        f"GEOSEARCH <key> FROMLONLAT <longitude> <latitude> BYBOX <length> <length> mi {_DETAILS} {_CHOICE}",
        "GEOSEARCH <key> [FROMMEMBER x] [FROMLONLAT 1 2] [BYRADIUS 1 m] [BYBOX 1 1 m] [COUNT 1] [ANY] ASC",
        "GEOSEARCHSTORE out <key> FROMLONLAT <longitude> <latitude> BYBOX <length> <length> km [STOREDIST]",
        "ZRANGE out 0 -1 WITHSCORES",
    ],
    {
        "longitude": [13 + step / 97 for step in range(500)] + [-179.9, 179.9, -70.3, 181] * 9,
        "latitude": [38 + step / 89 for step in range(500)] + [-33.2, 0.004, 71.5, 86] * 9,
        "member": MEMBERS,
        "length": [0, 1, 150, 300, 300, 2000, 2000, 50000],
        "unit": ["m", "km", "KM", "km", "mi", "ft"],
        "count": COUNTS,
    },
)

BLOCKING = Family(
    [
        "RPUSH a|b {<member>}",
        "ZADD c|d {<float> <member>}",
        "BLPOP|BRPOP|BZPOPMIN|BZPOPMAX {<key>} <timeout>",
        "BLMOVE <key> <key> LEFT|right left|RIGHT <timeout>",
        "BRPOPLPUSH <key> <key> <timeout>",
        "BLMPOP <timeout> 2 <key> <key> LEFT|RIGHT [COUNT 2]",
        "BZMPOP <timeout> 2 <key> <key> MIN|MAX [COUNT 2]",
    ],
    {"member": MEMBERS, "timeout": [0, 0, 1, 0.5, 10, -1, "soon"]},
    # Both refuse an absurd timeout, but Redis's words depend on how it overflows.
    dict.fromkeys(
        ["BLPOP", "BRPOP", "BZPOPMIN", "BZPOPMAX", "BLMOVE", "BRPOPLPUSH", "BLMPOP", "BZMPOP"],
        lambda reply: re.sub(r"timeout is [a-z ]+", "bad timeout", repr(reply)),
    ),
)

# With one member to a set, chance has no say.
SET_POPS = Family(
    ["SADD <key> x", "SPOP <key> [<count> [[1]]]", "EXISTS <key>"], {"count": [*COUNTS, "junk"]}, damage=0
)
