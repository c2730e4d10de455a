"""Intersections and differences of the members of sets and sorted sets."""

from collections.abc import Iterator, Sequence
from itertools import islice

from slotkeeper_node.store.members import MemberMap

_BATCH = 256


def intersection(values: Sequence[MemberMap]) -> Iterator[bytes]:
    """Takes time in proportion to the smallest value, and less if the caller stops early."""
    smallest, *others = sorted(values, key=len)
    cursor = 0
    while True:
        cursor, members = smallest.scan(cursor, _BATCH)
        for other in others:
            members = list(filter(other.__contains__, members))
        yield from members
        if cursor == 0:
            return


def count_intersection(values: Sequence[MemberMap], limit: int | None) -> int:
    return sum(1 for _ in islice(intersection(values), limit))


def difference(values: Sequence[MemberMap]) -> list[bytes]:
    """The members of the first value that no other has, in the first one's order."""
    first, *others = values
    left = dict.fromkeys(first.members())
    for other in others:
        for member in other.members() if len(other) < len(left) else list(filter(other.__contains__, left)):
            left.pop(member, None)
    return list(left)
