"""Reading, counting, storing and removing a range of a sorted set."""

from collections.abc import Sequence

from slotkeeper_node.commands.arguments import Arguments
from slotkeeper_node.commands.collection.changes import store_result
from slotkeeper_node.commands.lookups import Reading
from slotkeeper_node.commands.sorted_sets.intervals import ByMember, ByRank, ByScore, Interval
from slotkeeper_node.commands.sorted_sets.members import read
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.keyspecs import Key
from slotkeeper_node.protocol.errors import SYNTAX, CommandError
from slotkeeper_node.protocol.replies import Pairs, Reply
from slotkeeper_node.store.sorted_set import SortedSet

_KINDS: dict[bytes, type[Interval]] = {b"BYSCORE": ByScore, b"BYLEX": ByMember}
_NO_LIMIT = -1


class _Query:
    """The older commands fix the kind and the direction. ZRANGE leaves them to its options."""

    def __init__(self, kind: type[Interval] | None = None, reverse: bool | None = None) -> None:
        self.kind, self.reverse = kind, reverse
        self.with_scores = False
        self.offset, self.limit = 0, _NO_LIMIT

    def take_options(self, options: Sequence[bytes], *, storing: bool) -> None:
        for option in (words := Arguments(options)):
            if option == b"WITHSCORES" and not storing:
                self.with_scores = True
            elif option == b"LIMIT" and len(words) >= 2:
                self.offset, self.limit = words.take_integer(), words.take_integer()
            elif option == b"REV" and self.reverse is None:
                self.reverse = True
            elif option in _KINDS and self.kind is None:
                self.kind = _KINDS[option]
            else:
                raise CommandError(SYNTAX)
        if self.limit != _NO_LIMIT and self.kind in (None, ByRank):
            raise CommandError(
                f"{SYNTAX}, LIMIT is only supported in combination with either BYSCORE or BYLEX"
            )
        if self.with_scores and self.kind is ByMember:
            raise CommandError(f"{SYNTAX}, WITHSCORES not supported in combination with BYLEX")

    def select(self, client: Client, key: bytes, begin: bytes, end: bytes) -> tuple[SortedSet, int, int]:
        kind = self.kind or ByRank
        interval = kind(end, begin) if self.reverse and kind is not ByRank else kind(begin, end)
        value = read(client, key)
        start, stop = interval.span(value)
        if kind is ByRank:
            return (value, len(value) - stop, len(value) - start) if self.reverse else (value, start, stop)
        if not 0 <= self.offset < stop - start:
            return value, 0, 0
        count = stop - start - self.offset
        if 0 <= self.limit < count:
            count = self.limit
        start = stop - self.offset - count if self.reverse else start + self.offset
        return value, start, start + count

    def answer(self, client: Client, key: bytes, words: Sequence[bytes]) -> Reply:
        if len(words) > 2:
            self.take_options(words[2:], storing=False)
        value, start, stop = self.select(client, key, words[0], words[1])
        found = Pairs(value.items(start, stop)) if self.with_scores else value.members(start, stop)
        if self.reverse:
            found.reverse()
        return found


_reads_range = command("readonly @sortedset", Key("RO access"), arity=-4)


@_reads_range
def zrange(client: Client, key: bytes, *bounds_and_options: bytes) -> Reply:
    """Returns the members in a range of ranks, scores or names."""
    return _Query().answer(client, key, bounds_and_options)


@_reads_range
def zrevrange(client: Client, key: bytes, *bounds_and_options: bytes) -> Reply:
    """Returns the members in a range of ranks, counted from the highest."""
    return _Query(ByRank, reverse=True).answer(client, key, bounds_and_options)


@_reads_range
def zrangebyscore(client: Client, key: bytes, *bounds_and_options: bytes) -> Reply:
    """Returns the members in a range of scores."""
    return _Query(ByScore, reverse=False).answer(client, key, bounds_and_options)


@_reads_range
def zrevrangebyscore(client: Client, key: bytes, *bounds_and_options: bytes) -> Reply:
    """Returns the members in a range of scores, highest first."""
    return _Query(ByScore, reverse=True).answer(client, key, bounds_and_options)


@_reads_range
def zrangebylex(client: Client, key: bytes, *bounds_and_options: bytes) -> Reply:
    """Returns the members in a range of names."""
    return _Query(ByMember, reverse=False).answer(client, key, bounds_and_options)


@_reads_range
def zrevrangebylex(client: Client, key: bytes, *bounds_and_options: bytes) -> Reply:
    """Returns the members in a range of names, last first."""
    return _Query(ByMember, reverse=True).answer(client, key, bounds_and_options)


@command("write denyoom @sortedset", Key("OW update"), Key("RO access", index=2))
def zrangestore(
    client: Client, target: bytes, source: bytes, begin: bytes, end: bytes, *options: bytes
) -> int:
    """Stores the members in a range of ranks, scores or names."""
    query = _Query()
    query.take_options(options, storing=True)
    with Reading(client):
        value, start, stop = query.select(client, source, begin, end)
    return store_result(client, target, SortedSet(value.items(start, stop)), "zrangestore")


@command("readonly fast @sortedset", Key("RO access"))
def zcount(client: Client, key: bytes, low: bytes, high: bytes) -> int:
    """Counts the members in a range of scores."""
    return len(range(*ByScore(low, high).span(read(client, key))))


@command("readonly fast @sortedset", Key("RO access"))
def zlexcount(client: Client, key: bytes, low: bytes, high: bytes) -> int:
    """Counts the members in a range of names."""
    return len(range(*ByMember(low, high).span(read(client, key))))


@command("write @sortedset", Key("RW delete"))
def zremrangebyrank(client: Client, key: bytes, low: bytes, high: bytes) -> int:
    """Removes the members in a range of ranks."""
    return _remove(client, key, ByRank(low, high), "zremrangebyrank")


@command("write @sortedset", Key("RW delete"))
def zremrangebyscore(client: Client, key: bytes, low: bytes, high: bytes) -> int:
    """Removes the members in a range of scores."""
    return _remove(client, key, ByScore(low, high), "zremrangebyscore")


@command("write @sortedset", Key("RW delete"))
def zremrangebylex(client: Client, key: bytes, low: bytes, high: bytes) -> int:
    """Removes the members in a range of names."""
    return _remove(client, key, ByMember(low, high), "zremrangebylex")


def _remove(client: Client, key: bytes, interval: Interval, event: str) -> int:
    value = read(client, key)
    start, stop = interval.span(value)
    if start < stop:
        value.delete(start, stop)
        client.shrank(key, value, event, stop - start)
    return stop - start
