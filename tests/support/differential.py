"""Sends the same generated commands to Slotkeeper and to Redis, and demands the same replies.

A family is a list of templates such as "SET <key> <value> [NX|XX] [EX <seconds>]". `<name>` draws from a
pool, `A|B` picks one, `[...]` is optional and `{...}` repeats one to four times. Some commands are then
damaged. SLOTKEEPER_SEEDS sets how many seeds run.
"""

import os
import random
import re
from collections import deque

from tests.support.wire import Map, Members

SEEDS = range(int(os.environ.get("SLOTKEEPER_SEEDS", "2")))

POOLS = {
    "key": [
        "a",
        "b",
        "c",
        "d",
        "a",
        "b",
        "c",
        "d",
        "missing",
        "a-string",
        "a-list",
        "a-hash",
        "a-set",
        "a-zset",
    ],
    "value": ["", "x", "hello", "0", "7", "-3", "10", "1.5", " 1", "007", "a\r\nb", b"\x00\xff", "y" * 70],
    "int": [0, 1, 2, 3, 5, 10, 100, -1, -2, -5, -100, 2**63 - 1, -(2**63)],
    "float": [0, 1, -1, 2.5, -0.25, 1e3, "1e-3", "inf", "-inf", "+3", "0.1", 10**17],
    "pattern": ["*", "a*", "?", "[a-c]", "[^a]", "*s*", "nothing"],
}
_JUNK = ["", "junk", "-0", "1.5", "nan", "1e400", " 1", "+1", 2**63, -1, 0]
_OTHER_TYPES = [
    ("SET", "a-string", "text"),
    ("RPUSH", "a-list", "x", "y"),
    ("HSET", "a-hash", "x", "1"),
    ("SADD", "a-set", "x"),
    ("ZADD", "a-zset", 1, "x"),
]
_RESTART_EVERY = 150
_SCORE = re.compile(rb"-?(\d+\.\d+|[\d.]+e[+-]\d+|\d{16,})")


def unordered(reply):
    """A normaliser for a reply whose order is not promised."""
    return sorted(reply, key=repr) if isinstance(reply, list) else reply


def shape(reply):
    """A normaliser for a random reply: only its type and length count."""
    return len(reply) if isinstance(reply, list) else type(reply).__name__


def without(*fields):
    """A normaliser that blanks the value after each of these names, at any depth."""

    def tidy(reply):
        if not isinstance(reply, list | tuple):
            return reply
        items = [tidy(item) for item in reply]
        return type(reply)(
            None if place and reply[place - 1] in fields else item for place, item in enumerate(items)
        )

    return tidy


def as_numbers(reply):
    """A normaliser for Redis 7.0, which writes a score with 17 digits where fewer would do."""
    if isinstance(reply, list | tuple):
        return type(reply)(map(as_numbers, reply))
    return b"%r" % float(reply) if isinstance(reply, bytes) and _SCORE.fullmatch(reply) else reply


def compare(ours, theirs, templates, *, seed, steps=1500, pools=None, normalise=None, damage=0.12):
    """`normalise` maps a command's name to a function that is applied to both replies. "*" is for all."""
    rng = random.Random(seed)
    pools = POOLS | (pools or {})
    recent = deque(maxlen=25)
    for step in range(steps):
        if step % _RESTART_EVERY == 0:
            for wire in (ours, theirs):
                wire.pipeline([("DISCARD",), ("FLUSHALL",), *_OTHER_TYPES])
        words = _expand(deque(re.findall(r"[][{}]|[^][{}\s]+", rng.choice(templates))), rng, pools)
        if rng.random() < damage:
            _damage(words, rng)
        recent.append(words)
        first, tidy = ((normalise or {}).get(name, lambda reply: reply) for name in ("*", words[0]))
        mine, reference = (_typed(tidy(first(wire.ask(*words)))) for wire in (ours, theirs))
        history = "\n".join(map(repr, recent))
        assert mine == reference, f"seed {seed}, step {step}:\n{history}\nours:  {mine}\nRedis: {reference}"


def _expand(tokens, rng, pools):
    words = []
    while tokens and (token := tokens.popleft()) not in "]}":
        if token in "[{":
            start = list(tokens)
            draws = [_expand(tokens, rng, pools)]
            if token == "{":
                draws += [_expand(deque(start), rng, pools) for _ in range(rng.randrange(4))]
            if token == "{" or rng.random() < 0.45:
                words += [word for draw in draws for word in draw]
        else:
            choice = rng.choice(token.split("|"))
            words.append(rng.choice(pools[choice[1:-1]]) if re.fullmatch(r"<\w+>", choice) else choice)
    return words


def _damage(words, rng):
    """The command's name is left alone."""
    place = rng.randrange(1, len(words) + 1)
    words[place : place + rng.randrange(2)] = rng.choice([[], [rng.choice(_JUNK)]])


def _typed(reply):
    """Makes the wire type count in a comparison, and the order of sets and maps not."""
    if not isinstance(reply, list | tuple):
        return type(reply).__name__, repr(reply)
    items = [_typed(item) for item in reply]
    return type(reply).__name__, sorted(items, key=repr) if isinstance(reply, Members | Map) else items
