"""Adding, removing and looking up the members of a sorted set."""

from math import isnan

from slotkeeper_node.commands.collection.changes import remove_members
from slotkeeper_node.commands.collection.sampling import members_or_pairs
from slotkeeper_node.commands.collection.scanning import scan_members
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.keyspecs import Key
from slotkeeper_node.protocol.errors import SYNTAX, CommandError
from slotkeeper_node.protocol.numbers import format_float, parse_float
from slotkeeper_node.protocol.replies import NULL_ARRAY, Reply
from slotkeeper_node.store.sorted_set import SortedSet

_ZADD_OPTIONS = (b"nx", b"xx", b"gt", b"lt", b"ch", b"incr")


class _Options:
    def __init__(self, words: list[bytes]) -> None:
        self.nx = self.xx = self.gt = self.lt = self.ch = self.incr = False
        word: bytes
        for word in words:
            self.nx, self.xx = self.nx or word == b"nx", self.xx or word == b"xx"
            self.gt, self.lt = self.gt or word == b"gt", self.lt or word == b"lt"
            self.ch, self.incr = self.ch or word == b"ch", self.incr or word == b"incr"

    def check(self, *, several_items: bool) -> None:
        if self.nx and self.xx:
            raise CommandError("ERR XX and NX options at the same time are not compatible")
        if self.nx + self.gt + self.lt > 1:
            raise CommandError("ERR GT, LT, and/or NX options at the same time are not compatible")
        if self.incr and several_items:
            raise CommandError("ERR INCR option supports a single increment-element pair")

    def allow(self, former: float | None, score: float) -> bool:
        if former is None:
            return not self.xx
        return score > former if self.gt else score < former if self.lt else not self.nx

    def open(self, client: Client, key: bytes) -> SortedSet:
        """With XX nothing can be added, so a missing key must stay missing."""
        return read(client, key) if self.xx else client.db.get_or_create(key, SortedSet)


_NO_OPTIONS = _Options([])


@command("write denyoom fast @sortedset", Key("RW update"), arity=-4)
def zadd(client: Client, key: bytes, *options_and_pairs: bytes) -> int | float | None:
    """Adds members to a sorted set or changes their scores."""
    given = leading_options(options_and_pairs, _ZADD_OPTIONS)
    options, words = _Options(given), options_and_pairs[len(given) :]
    if not words or len(words) % 2:
        raise CommandError(SYNTAX)
    if given:
        options.check(several_items=len(words) > 2)
    scores = [parse_float(words[at]) for at in range(0, len(words), 2)]
    if options.incr:
        return _increment(client, key, words[1], scores[0], options)
    value, added, moved = options.open(client, key), 0, 0
    for number, score in enumerate(scores):
        member = words[2 * number + 1]
        if not given or options.allow(value.score(member), score):
            former = value.set(member, score)
            added += former is None
            moved += former is not None and former != score
    if added or moved:
        client.changed(key, "zadd", added + moved)
    return added + moved if options.ch else added


def leading_options(words: tuple[bytes, ...], known: tuple[bytes, ...]) -> list[bytes]:
    options = []
    for word in words:
        # A number is told by its first byte, which spares most requests a copy of it.
        if word < b"A" or (option := word.lower()) not in known:
            break
        options.append(option)
    return options


def _increment(client: Client, key: bytes, member: bytes, step: float, options: _Options) -> float | None:
    value = options.open(client, key)
    former = value.score(member)
    score = step if former is None else former + step
    if isnan(score) and not options.nx:
        raise CommandError("ERR resulting score is not a number (NaN)")
    if not options.allow(former, score):
        return None
    if score != former:
        value.set(member, score)
        client.changed(key, "zincr")
    return score


@command("write denyoom fast @sortedset", Key("RW access update"))
def zincrby(client: Client, key: bytes, increment: bytes, member: bytes) -> float | None:
    """Adds to the score of a member."""
    return _increment(client, key, member, parse_float(increment), _NO_OPTIONS)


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
def zrank(client: Client, key: bytes, member: bytes, withscore: bytes | None = None) -> Reply:
    """Returns how many members come before one."""
    if withscore is not None:
        return _rank_and_score(client, key, member, withscore, False)
    return read(client, key).rank(member)


@command("readonly fast @sortedset", Key("RO access"))
def zrevrank(client: Client, key: bytes, member: bytes, withscore: bytes | None = None) -> Reply:
    """Returns how many members come after one."""
    if withscore is not None:
        return _rank_and_score(client, key, member, withscore, True)
    value = read(client, key)
    rank = value.rank(member)
    return None if rank is None else len(value) - 1 - rank


def _rank_and_score(client: Client, key: bytes, member: bytes, option: bytes, reverse: bool) -> Reply:
    if option != b"WITHSCORE" and option.upper() != b"WITHSCORE":
        raise CommandError(SYNTAX)
    value = read(client, key)
    if (rank := value.rank(member)) is None:
        return NULL_ARRAY
    return len(value) - 1 - rank if reverse else rank, value.score(member)


@command("readonly @sortedset", Key("RO access"), tips="nondeterministic_output")
def zrandmember(client: Client, key: bytes, *count_and_withscores: bytes) -> Reply:
    """Returns random members."""
    return members_or_pairs(
        lambda: client.db.get_as(key, SortedSet), count_and_withscores, b"withscores", SortedSet.score
    )


@command("readonly @sortedset", Key("RO access"), tips="nondeterministic_output")
def zscan(client: Client, key: bytes, cursor: bytes, *options: bytes) -> Reply:
    """Returns the next few members with their scores."""
    return scan_members(lambda: client.db.get_as(key, SortedSet), cursor, options, _score_text)


def _score_text(value: SortedSet, member: bytes) -> bytes | None:
    score = value.score(member)
    return None if score is None else format_float(score)


def read(client: Client, key: bytes) -> SortedSet:
    """The sorted set under a key, or an empty one that is not stored."""
    return client.db.get_as(key, SortedSet) or SortedSet()
