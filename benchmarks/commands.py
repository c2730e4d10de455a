"""The application mix: common commands of every family, with their usual options, at pipeline 16.

python -m benchmarks.commands [WORD ...]      only the rows whose names have one of the words
"""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from benchmarks.figures import CONTENDERS, Figure, alternate, mean_of, show
from benchmarks.throughput import KEYS, ROUNDS, VALUE, load, pinned
from tests.support.servers import Server

# redis-benchmark puts a number of twelve digits, drawn from `keys`, in the place of each.
N = "__rand_int__"
#: How many small collections there are, and how many members a large one has.
MANY = 100_000


@dataclass(frozen=True)
class Work:
    command: str
    #: Lua that runs for each `i` below `size`, and has `n` as redis-benchmark would spell it.
    filler: str = ""
    size: int = MANY
    requests: int = 100_000
    #: Its SHA-1 takes the place of `SHA1` in the command.
    script: str = ""

    def prepare(self, server: Server) -> str:
        """Returns the command. A million strings are slow to make, so they serve for as long as they last."""
        if (
            self.size < KEYS
            or server("GET", "filler") != self.filler.encode()
            or server("DBSIZE") < 0.95 * KEYS
        ):
            server("FLUSHALL")
            loop = f"for i = 0, {self.size - 1} do local n = string.format('%012d', i) {self.filler} end"
            server("EVAL", f"local call, value = redis.call, '{VALUE}' {loop if self.filler else ''}", 0)
            server("SET", "filler", self.filler)
        return self.command.replace("SHA1", server("SCRIPT", "LOAD", self.script).decode())


STRINGS = "call('set', 'key:' .. n, value)"
VOLATILE = "call('set', 'key:' .. n, value, 'ex', 3600)"
HASHES = "for f = 0, 9 do call('hset', 'hash:' .. n, 'field:' .. f, value) end"
SETS = "for m = 0, 9 do call('sadd', 'set:' .. n, 'member:' .. m) end"
LIST = "call('rpush', 'list', value)"
SET = "call('sadd', 'set', 'member:' .. n)"
ZSET = "call('zadd', 'zset', i, 'member:' .. n)"
STREAM = "call('xadd', 'stream', '1-' .. i + 1, 'field', value)"
GROUP = f"{STREAM} if i == 0 then call('xgroup', 'create', 'stream', 'group', 0) end"
PENDING = f"{GROUP} call('xreadgroup', 'group', 'group', 'worker', 'streams', 'stream', '>')"
PLACES = "call('geoadd', 'places', 13 + i % 100 / 100, 52 + math.floor(i / 100) / 100, 'place:' .. n)"

RATE_LIMIT = """
local count = redis.call('incr', KEYS[1])
if count == 1 then redis.call('expire', KEYS[1], 60) end
return {count, redis.call('ttl', KEYS[1])}"""
UNLOCK = "if redis.call('get', KEYS[1]) == ARGV[1] then return redis.call('del', KEYS[1]) end return 0"
CODECS = """
local job = cjson.decode('{"id":7,"name":"resize","tags":["a","b"],"options":{"attempts":3,"delay":0.5}}')
return #cjson.encode(cmsgpack.unpack(cmsgpack.pack(job)))"""

MIX = {
    "GET": Work(f"GET key:{N}", STRINGS, KEYS),
    "SET": Work(f"SET key:{N} {VALUE}", STRINGS, KEYS),
    "MGET 10": Work("MGET" + f" key:{N}" * 10, STRINGS, KEYS, requests=30_000),
    "MSET 10": Work("MSET" + f" key:{N} {VALUE}" * 10, STRINGS, KEYS, requests=30_000),
    "EXISTS": Work(f"EXISTS key:{N}", STRINGS, KEYS),
    "SCAN MATCH COUNT 100": Work(f"SCAN {N} MATCH key:*7 COUNT 100", STRINGS, KEYS, requests=5000),
    "APPEND": Work(f"APPEND key:{N} {VALUE}", STRINGS, KEYS),
    "DEL": Work(f"DEL key:{N}", STRINGS, KEYS),
    "SET EX": Work(f"SET key:{N} {VALUE} EX 3600", VOLATILE, KEYS),
    "GETEX EX": Work(f"GETEX key:{N} EX 3600", VOLATILE, KEYS),
    "EXPIRE": Work(f"EXPIRE key:{N} 3600", VOLATILE, KEYS),
    "TTL": Work(f"TTL key:{N}", VOLATILE, KEYS),
    "SET NX PX": Work(f"SET lock:{N} {VALUE} NX PX 30000", size=KEYS),
    "INCRBY": Work(f"INCRBY counter:{N} 5", size=KEYS),
    "HSET 3": Work(f"HSET hash:{N} field:1 {VALUE} field:5 {VALUE} field:9 {VALUE}", HASHES, MANY),
    "HGET": Work(f"HGET hash:{N} field:5", HASHES, MANY),
    "HMGET 3": Work(f"HMGET hash:{N} field:1 field:5 field:9", HASHES, MANY),
    "HGETALL 10": Work(f"HGETALL hash:{N}", HASHES, MANY, 50_000),
    "HINCRBY": Work(f"HINCRBY hash:{N} count 1", HASHES, MANY),
    "LPUSH": Work(f"LPUSH list {VALUE}"),
    "RPOP": Work("RPOP list", LIST),
    "BRPOP, served at once": Work("BRPOP other list 1", LIST, MANY + 1000),
    "LMOVE": Work("LMOVE list active RIGHT LEFT", LIST),
    "LRANGE 100": Work("LRANGE list 0 99", LIST, 1000, 10_000),
    "SADD": Work(f"SADD set member:{N}"),
    "SISMEMBER": Work(f"SISMEMBER set member:{N}", SET),
    "SMEMBERS 10": Work(f"SMEMBERS set:{N}", SETS, MANY, 50_000),
    "SINTER 10": Work(f"SINTER set:{N} set:{N}", SETS, MANY, 30_000),
    "ZADD": Work(f"ZADD zset {N} member:{N}", ZSET, requests=50_000),
    "ZADD GT CH": Work(f"ZADD zset GT CH {N} member:{N}", ZSET, requests=50_000),
    "ZINCRBY": Work(f"ZINCRBY zset 5 member:{N}", ZSET, requests=50_000),
    "ZSCORE": Work(f"ZSCORE zset member:{N}", ZSET),
    "ZREVRANGE 10 WITHSCORES": Work("ZREVRANGE zset 0 9 WITHSCORES", ZSET, requests=30_000),
    "ZRANGEBYSCORE LIMIT 10": Work(f"ZRANGEBYSCORE zset {N} +inf LIMIT 0 10", ZSET, requests=50_000),
    "ZPOPMIN": Work("ZPOPMIN zset", ZSET),
    "XADD MAXLEN ~": Work(f"XADD stream MAXLEN ~ 1000 * field {VALUE}"),
    "XRANGE COUNT 10": Work(f"XRANGE stream 1-{N} + COUNT 10", STREAM, requests=20_000),
    "XREADGROUP COUNT 1": Work(
        "XREADGROUP GROUP group worker COUNT 1 STREAMS stream >", GROUP, 50_000, 49_000
    ),
    "XACK": Work(f"XACK stream group 1-{N}", PENDING, 50_000, 50_000),
    "SETBIT": Work(f"SETBIT bits:{N} 100 1"),
    "BITFIELD INCRBY": Work(f"BITFIELD bits:{N} INCRBY u16 #1 1"),
    "PFADD": Work(f"PFADD visitors visitor:{N}"),
    "GEOADD": Work(f"GEOADD places 13.{N} 52.{N} place:{N}", PLACES, 10_000, 50_000),
    "GEOSEARCH COUNT 10": Work(
        f"GEOSEARCH places FROMMEMBER place:{N} BYRADIUS 2 km ASC COUNT 10", PLACES, 10_000, 10_000
    ),
    "PUBLISH, no subscriber": Work(f"PUBLISH channel {VALUE}"),
    "Script: release a lock": Work(f"EVALSHA SHA1 1 key:{N} {VALUE}", STRINGS, KEYS, 50_000, UNLOCK),
    "Script: limit a rate": Work(f"EVALSHA SHA1 1 rate:{N}", requests=30_000, script=RATE_LIMIT),
    "Script: cjson and cmsgpack": Work("EVALSHA SHA1 0", requests=20_000, script=CODECS),
}


def trial(server: Server, work: Work) -> dict[str, float]:
    return load(server, work.prepare(server), work.requests, keys=work.size)


def chosen(names: Sequence[str], words: Sequence[str]) -> list[str]:
    return [name for name in names if not words or any(word in name for word in words)]


def measure(words: Sequence[str] = ()) -> Iterator[Figure]:
    return measure_mix(MIX, "common requests", words, CONTENDERS)


def measure_mix(
    mix: dict[str, Work], title: str, words: Sequence[str], engines: Sequence[str]
) -> Iterator[Figure]:
    figures = []
    with pinned(engines) as (_, nodes):
        for name in chosen(list(mix), words):
            medians = alternate(lambda engine, n=name: trial(nodes[engine], mix[n]), ROUNDS, engines)
            figures.append(Figure(name, "requests/CPU s", *medians["per_cpu"], higher_is_better=True))
            yield figures[-1]
    yield mean_of(f"Mean of {len(figures)} {title}", figures)


if __name__ == "__main__":
    show(measure(sys.argv[1:]))
