"""Intersections and differences of the members of sets and sorted sets."""

import sys
from collections.abc import Sequence

from slotkeeper_node.store.members import MemberMap


def intersection(values: Sequence[MemberMap], limit: int | None = None) -> list[bytes]:
    """Takes time in proportion to the smallest value, and less if it reaches the limit."""
    smallest, *others = sorted(values, key=len)
    return smallest.shared_with(others, limit or sys.maxsize)


def difference(values: Sequence[MemberMap]) -> list[bytes]:
    """The members of the first value that no other has, in the first one's order."""
    first, *others = values
    left = dict.fromkeys(first.members())
    for other in others:
        for member in other.members() if len(other) < len(left) else list(filter(other.__contains__, left)):
            left.pop(member, None)
    return list(left)
