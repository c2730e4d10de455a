"""Random members of a hash, a set or a sorted set."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from slotkeeper_node.commands.arguments import INT64_MAX, parse_bounded
from slotkeeper_node.host import HOST
from slotkeeper_node.protocol.errors import SYNTAX, CommandError
from slotkeeper_node.protocol.replies import Pairs, Reply
from slotkeeper_node.store.members import MemberMap

_M = TypeVar("_M", bound=MemberMap)

# Members may repeat when the count is negative, so nothing else bounds the reply.
_MOST_REPEATS = 10_000_000
_MOST_REPEATED_BYTES = 512 * 1024 * 1024
_OUT_OF_RANGE = "ERR value is out of range"


def distinct_members(value: MemberMap, count: int) -> list[bytes]:
    if count >= len(value):
        return value.members()
    if count > len(value) // 3:
        return HOST.random.sample(value.members(), count)
    picked: dict[bytes, None] = {}
    while len(picked) < count:
        picked[value.random_member()] = None
    return list(picked)


def parse_sample_size(text: bytes) -> int:
    return parse_bounded(text, -INT64_MAX, INT64_MAX)


def one_member(value: MemberMap | None) -> bytes | None:
    return value.random_member() if value else None


def sample(
    value: _M | None, count: int, value_of: Callable[[_M, bytes], bytes | float | None] | None = None
) -> Sequence[Reply]:
    """`count` different members, or as many with repeats if it is negative. `value_of` makes them pairs."""
    if not value:
        return []
    if count >= 0:
        members = distinct_members(value, count)
        return Pairs((member, value_of(value, member)) for member in members) if value_of else members
    if -count > _MOST_REPEATS:
        raise CommandError(_OUT_OF_RANGE)
    picks: list[Reply] = Pairs() if value_of else []
    size = 0
    for _ in range(-count):
        member = value.random_member()
        extra = value_of(value, member) if value_of else None
        picks.append((member, extra) if value_of else member)
        size += len(member) + (len(extra) if isinstance(extra, bytes) else 0)
        if size > _MOST_REPEATED_BYTES:
            raise CommandError(_OUT_OF_RANGE)
    return picks


def members_or_pairs(
    look_up: Callable[[], _M | None],
    words: Sequence[bytes],
    pair_option: bytes,
    value_of: Callable[[_M, bytes], bytes | float | None],
) -> Reply:
    """Answers a request that ends in `[count [pair_option]]`."""
    if not words:
        return one_member(look_up())
    count, options = parse_sample_size(words[0]), [word.lower() for word in words[1:]]
    if options not in ([], [pair_option]):
        raise CommandError(SYNTAX)
    if options and abs(count) > INT64_MAX // 2:
        raise CommandError(_OUT_OF_RANGE)
    return sample(look_up(), count, value_of if options else None)
