"""Lua scripts and streams under redis-benchmark, at pipeline 16.

python -m benchmarks.scripts
"""

import os
from collections.abc import Iterator

from benchmarks.figures import Figure, alternate, show
from benchmarks.throughput import ROUNDS, VALUE, load, pinned_pair, rates

REQUESTS = int(os.environ.get("BENCH_REQUESTS", "200000"))
SCRIPTS = {
    "EVALSHA, no command": "return 1",
    "EVALSHA, three commands": """
        local count = redis.call('incr', KEYS[1])
        if count == 1 then redis.call('expire', KEYS[1], 60) end
        return {count, redis.call('ttl', KEYS[1])}""",
    "EVALSHA, cjson both ways": "return cjson.decode(cjson.encode({id = 7, tags = {'a', 'b'}})).id",
}
STREAM_WORK = {
    "XADD": f"XADD stream * field {VALUE}",
    "XADD MAXLEN ~": f"XADD capped MAXLEN ~ 1000 * field {VALUE}",
    "XRANGE 10": "XRANGE stream - + COUNT 10",
    "XREADGROUP 1": "XREADGROUP GROUP group consumer COUNT 1 STREAMS stream >",
}


def measure() -> Iterator[Figure]:
    with pinned_pair() as (_, pair):
        work = {}
        for server in pair.values():
            server("XGROUP", "CREATE", "stream", "group", 0, "MKSTREAM")
            for name, script in SCRIPTS.items():
                work[name] = f"EVALSHA {server('SCRIPT', 'LOAD', script).decode()} 1 key:__rand_int__"
        for name, command in (work | STREAM_WORK).items():
            yield from rates(
                name, alternate(lambda engine, c=command: load(pair[engine], c, REQUESTS), ROUNDS)
            )


if __name__ == "__main__":
    show(measure())
