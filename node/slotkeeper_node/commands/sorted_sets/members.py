"""Adding, removing and looking up the members of a sorted set."""

from collections.abc import Collection, Sequence
from itertools import takewhile
from math import isnan

from slotkeeper_node.commands.collection.changes import remove_members
from slotkeeper_node.commands.collection.sampling import members_or_pairs
from slotkeeper_node.commands.collection.scanning import scan_members
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.keyspecs import Key
from slotkeeper_node.protocol.errors import SYNTAX, CommandError
from slotkeeper_node.protocol.numbers import format_float, parse_float
from slotkeeper_node.protocol.replies import Reply
from slotkeeper_node.store.sorted_set import SortedSet

_ZADD_OPTIONS = frozenset([b"nx", b"xx", b"gt", b"lt", b"ch", b"incr"])


@command("write denyoom fast @sortedset", Key("RW update"), arity=-4)
def zadd(client: Client, key: bytes, *options_and_pairs: bytes) -> int | float | None:
    """Adds members to a sorted set or changes their scores."""
    if len(options_and_pairs) != 2 or options_and_pairs[0].lower() in _ZADD_OPTIONS:
        return _add_any(client, key, options_and_pairs)
    score = parse_float(options_and_pairs[0])
    former = client.db.get_or_create(key, SortedSet).set(options_and_pairs[1], score)
    if former != score:
        client.changed(key, "zadd")
    return 1 if former is None else 0


def _add_any(client: Client, key: bytes, words: Sequence[bytes]) -> int | float | None:
    given = list(takewhile(_ZADD_OPTIONS.__contains__, map(bytes.lower, words)))
    options, words = set(given), words[len(given) :]
    if not words or len(words) % 2:
        raise CommandError(SYNTAX)
    if options:
        _check_options(options, len(words) // 2)
    items = list(zip(words[1::2], map(parse_float, words[::2]), strict=True))
    if b"incr" in options:
        return _increment(client, key, *items[0], options)
    value = _open(client, key, options)
    allowed = (item for item in items if _allows(options, value.score(item[0]), item[1]))
    added, moved = value.update(allowed if options else items)
    if added or moved:
        client.changed(key, "zadd", added + moved)
    return added + moved if b"ch" in options else added


def _check_options(options: Collection[bytes], item_count: int) -> None:
    if b"nx" in options and b"xx" in options:
        raise CommandError("ERR XX and NX options at the same time are not compatible")
    if sum(option in options for option in (b"nx", b"gt", b"lt")) > 1:
        raise CommandError("ERR GT, LT, and/or NX options at the same time are not compatible")
    if b"incr" in options and item_count > 1:
        raise CommandError("ERR INCR option supports a single increment-element pair")


def _allows(options: Collection[bytes], former: float | None, score: float) -> bool:
    if former is None:
        return b"xx" not in options
    if b"gt" in options:
        return score > former
    return score < former if b"lt" in options else b"nx" not in options


def _open(client: Client, key: bytes, options: Collection[bytes]) -> SortedSet:
    """With XX nothing can be added, so a missing key must stay missing."""
    return read(client, key) if b"xx" in options else client.db.get_or_create(key, SortedSet)


def _increment(
    client: Client, key: bytes, member: bytes, step: float, options: Collection[bytes]
) -> float | None:
    value = _open(client, key, options)
    former = value.score(member)
    score = step if former is None else former + step
    if isnan(score) and b"nx" not in options:
        raise CommandError("ERR resulting score is not a number (NaN)")
    if options and not _allows(options, former, score):
        return None
    if score != former:
        value.set(member, score)
        client.changed(key, "zincr")
    return score


@command("write denyoom fast @sortedset", Key("RW access update"))
def zincrby(client: Client, key: bytes, increment: bytes, member: bytes) -> float | None:
    """Adds to the score of a member."""
    return _increment(client, key, member, parse_float(increment), ())


@command("write fast @sortedset", Key("RW delete"), arity=-3)
def zrem(client: Client, key: bytes, *members: bytes) -> int:
    """Removes members from a sorted set."""
    return remove_members(client, key, SortedSet, members, "zrem")


@command("readonly fast @sortedset", Key("RO"))
def zcard(client: Client, key: bytes) -> int:
    """Returns the number of members."""
    return len(read(client, key))


@command("readonly fast @sortedset", Key("RO access"))
def zscore(client: Client, key: bytes, member: bytes) -> float | None:
    """Returns the score of a member."""
    return read(client, key).score(member)


@command("readonly fast @sortedset", Key("RO access"), arity=-3)
def zmscore(client: Client, key: bytes, *members: bytes) -> list[float | None]:
    """Returns the scores of several members."""
    return list(map(read(client, key).score, members))


@command("readonly fast @sortedset", Key("RO access"))
def zrank(client: Client, key: bytes, member: bytes) -> int | None:
    """Returns how many members come before one."""
    return read(client, key).rank(member)


@command("readonly fast @sortedset", Key("RO access"))
def zrevrank(client: Client, key: bytes, member: bytes) -> int | None:
    """Returns how many members come after one."""
    value = read(client, key)
    rank = value.rank(member)
    return None if rank is None else len(value) - 1 - rank


@command("readonly @sortedset", Key("RO access"), tips="nondeterministic_output")
def zrandmember(client: Client, key: bytes, *count_and_withscores: bytes) -> Reply:
    """Returns random members."""
    return members_or_pairs(client, key, SortedSet, count_and_withscores, b"withscores", SortedSet.score)


@command("readonly @sortedset", Key("RO access"), tips="nondeterministic_output")
def zscan(client: Client, key: bytes, cursor: bytes, *options: bytes) -> Reply:
    """Returns the next few members with their scores."""
    return scan_members(client, key, SortedSet, cursor, options, _score_text)


def _score_text(value: SortedSet, member: bytes) -> bytes | None:
    score = value.score(member)
    if score is None:
        return None
    # Redis packs a whole score as an integer, and ZSCAN alone shows it so.
    whole = value.packed and score.is_integer() and abs(score) <= 2**62
    return b"%d" % score if whole else format_float(score)


def read(client: Client, key: bytes) -> SortedSet:
    """The sorted set under a key, or an empty one that is not stored."""
    return client.db.get_as(key, SortedSet) or SortedSet()
