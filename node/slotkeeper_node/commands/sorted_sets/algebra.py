"""Unions, intersections and differences of sorted sets. A plain set takes part with scores of 1."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import repeat
from operator import itemgetter

from slotkeeper_node.commands.arguments import Arguments
from slotkeeper_node.commands.collection.algebra import difference, intersection
from slotkeeper_node.commands.collection.arguments import parse_limit
from slotkeeper_node.commands.collection.changes import store_result
from slotkeeper_node.commands.lookups import Reading
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.keyspecs import CountedKeys, Key
from slotkeeper_node.protocol.errors import SYNTAX, WRONG_TYPE, CommandError
from slotkeeper_node.protocol.numbers import parse_float, parse_integer
from slotkeeper_node.protocol.replies import Pairs, Reply
from slotkeeper_node.store.set import Set
from slotkeeper_node.store.sorted_set import SortedSet

_Source = Set | SortedSet
_Items = Iterable[tuple[bytes, float]]
_WEIGHING = (b"WEIGHTS", b"AGGREGATE")
_BAD_WEIGHT = "ERR weight value is not a float"
_WITH_SCORES = b"WITHSCORES"


def _number(score: float) -> float:
    """Zero times infinity, and infinity minus itself, count as zero."""
    return score if score == score else 0.0


def _add(one: float, other: float) -> float:
    return _number(one + other)


_AGGREGATES: dict[bytes, Callable[[float, float], float]] = {b"SUM": _add, b"MIN": min, b"MAX": max}


@dataclass(slots=True)
class _Combination:
    sources: list[_Source]
    weights: list[float]
    aggregate: Callable[[float, float], float] = _add
    with_scores: bool = False
    limit: int | None = None

    def union(self) -> _Items:
        scores: dict[bytes, float] = {}
        for source, weight in self._smallest_first():
            items = source.items() if isinstance(source, SortedSet) else zip(source.members(), repeat(1.0))
            for member, score in items:
                weighted = _number(score * weight)
                scores[member] = self.aggregate(scores[member], weighted) if member in scores else weighted
        return scores.items()

    def intersection(self) -> _Items:
        members = intersection(self.sources)
        (first, weight), *others = self._smallest_first()
        scores = [_number(_score_in(first, member) * weight) for member in members]
        for source, weight in others:
            for index, member in enumerate(members):
                scores[index] = self.aggregate(scores[index], _score_in(source, member) * weight)
        return zip(members, scores, strict=True)

    def difference(self) -> _Items:
        return ((member, _score_in(self.sources[0], member)) for member in difference(self.sources))

    def reply(self, items: _Items) -> Reply:
        ranked = sorted(items, key=itemgetter(1, 0))
        return Pairs(ranked) if self.with_scores else [member for member, _ in ranked]

    def _smallest_first(self) -> list[tuple[_Source, float]]:
        """A sum of doubles depends on the order of its terms, and replicas that run Redis use this one."""
        return sorted(zip(self.sources, self.weights, strict=True), key=lambda pair: len(pair[0]))


def _score_in(source: _Source, member: bytes) -> float:
    score = source.score(member) if isinstance(source, SortedSet) else None
    return 1.0 if score is None else score


def _stored(items: _Items) -> SortedSet:
    """In the order of their scores, insertions follow a path through the tree that stays in the cache."""
    return SortedSet(sorted(items, key=itemgetter(1)))


def _read_source(client: Client, key: bytes) -> _Source:
    with Reading(client):
        value = client.db.get(key)
    if value is None:
        return Set()
    if not isinstance(value, Set | SortedSet):
        raise CommandError(WRONG_TYPE)
    return value


def _parse(client: Client, name: str, request: Sequence[bytes], allowed: Collection[bytes]) -> _Combination:
    """Reads `numkeys key [key ...]` and then the `allowed` options."""
    count = parse_integer(request[0])
    if count < 1:
        raise CommandError(f"ERR at least 1 input key is needed for '{name}' command")
    if count >= len(request):
        raise CommandError(SYNTAX)
    parsed = _Combination([_read_source(client, key) for key in request[1 : 1 + count]], [1.0] * count)
    for option in (words := Arguments(request[1 + count :])):
        match option if option in allowed else None:
            case b"WEIGHTS" if len(words) >= count:
                parsed.weights = [parse_float(words.take(), _BAD_WEIGHT) for _ in range(count)]
            case b"AGGREGATE" if (name_given := words.take().upper()) in _AGGREGATES:
                parsed.aggregate = _AGGREGATES[name_given]
            case b"WITHSCORES":
                parsed.with_scores = True
            case b"LIMIT":
                parsed.limit = parse_limit(words.take())
            case _:
                raise CommandError(SYNTAX)
    return parsed


_reads = command("readonly @sortedset", CountedKeys("RO access"), arity=-3)
_stores = command("write denyoom @sortedset", Key("OW update"), CountedKeys("RO access", index=2), arity=-4)


@_reads
def zunion(client: Client, *keys_and_options: bytes) -> Reply:
    """Returns the members that any of the sorted sets has."""
    parsed = _parse(client, "zunion", keys_and_options, (*_WEIGHING, _WITH_SCORES))
    return parsed.reply(parsed.union())


@_stores
def zunionstore(client: Client, target: bytes, *keys_and_options: bytes) -> int:
    """Stores the members that any of the sorted sets has."""
    result = _stored(_parse(client, "zunionstore", keys_and_options, _WEIGHING).union())
    return store_result(client, target, result, "zunionstore")


@_reads
def zinter(client: Client, *keys_and_options: bytes) -> Reply:
    """Returns the members that all the sorted sets have."""
    parsed = _parse(client, "zinter", keys_and_options, (*_WEIGHING, _WITH_SCORES))
    return parsed.reply(parsed.intersection())


@_stores
def zinterstore(client: Client, target: bytes, *keys_and_options: bytes) -> int:
    """Stores the members that all the sorted sets have."""
    result = _stored(_parse(client, "zinterstore", keys_and_options, _WEIGHING).intersection())
    return store_result(client, target, result, "zinterstore")


@_reads
def zintercard(client: Client, *keys_and_options: bytes) -> int:
    """Counts the members that all the sorted sets have."""
    parsed = _parse(client, "zintercard", keys_and_options, [b"LIMIT"])
    return len(intersection(parsed.sources, parsed.limit))


@_reads
def zdiff(client: Client, *keys_and_options: bytes) -> Reply:
    """Returns the members that only the first sorted set has."""
    parsed = _parse(client, "zdiff", keys_and_options, [_WITH_SCORES])
    return parsed.reply(parsed.difference())


@_stores
def zdiffstore(client: Client, target: bytes, *keys_and_options: bytes) -> int:
    """Stores the members that only the first sorted set has."""
    result = SortedSet(_parse(client, "zdiffstore", keys_and_options, ()).difference())
    return store_result(client, target, result, "zdiffstore")
