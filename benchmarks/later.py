"""The commands that Redis 7.0 lacks, measured as the application mix is. Here "Redis" is Redis 8.

python -m benchmarks.later [WORD ...]      only the rows whose names have one of the words
"""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace

from benchmarks import commands
from benchmarks.commands import HASHES, STRINGS, ZSET, N, Work
from benchmarks.figures import VALKEY, Figure, show
from benchmarks.throughput import KEYS, VALUE

TWO = "FIELDS 2 field:1 field:5"
TIMED = f"{HASHES} call('hexpire', 'hash:' .. n, 3600, 'fields', 2, 'field:1', 'field:5')"

MIX = {
    "HEXPIRE 2": Work(f"HEXPIRE hash:{N} 3600 {TWO}", TIMED),
    "HTTL 2": Work(f"HTTL hash:{N} {TWO}", TIMED),
    "HPERSIST 2": Work(f"HPERSIST hash:{N} {TWO}", TIMED),
    "HGETEX EX 2": Work(f"HGETEX hash:{N} EX 3600 {TWO}", TIMED),
    "HSETEX EX 2": Work(f"HSETEX hash:{N} EX 3600 FIELDS 2 field:1 {VALUE} field:5 {VALUE}", TIMED),
    "HGETDEL 2": Work(f"HGETDEL hash:{N} {TWO}", HASHES),
    "HGET with a deadline": Work(f"HGET hash:{N} field:5", TIMED),
    "ZRANK WITHSCORE": Work(f"ZRANK zset member:{N} WITHSCORE", ZSET),
    "SET IFEQ": Work(f"SET key:{N} {VALUE} IFEQ {VALUE}", STRINGS, KEYS),
    "MSETEX EX 10": Work("MSETEX 10" + f" key:{N} {VALUE}" * 10 + " EX 3600", STRINGS, KEYS, 30_000),
}


def measure(words: Sequence[str] = ()) -> Iterator[Figure]:
    figures = commands.measure_mix(MIX, "later requests", words, ("slotkeeper", "redis-8", VALKEY))
    # The README's chart is about Redis 7.0.
    return (replace(figure, headline=False) for figure in figures)


if __name__ == "__main__":
    show(measure(sys.argv[1:]))
