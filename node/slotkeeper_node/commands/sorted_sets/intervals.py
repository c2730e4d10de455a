"""The three ways to name a part of a sorted set. Each comes down to a start and a stop in rank order."""

import re
from collections.abc import Callable
from functools import partial

from slotkeeper_node.commands.collection.arguments import index_span
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.protocol.numbers import parse_float, parse_integer
from slotkeeper_node.store.sorted_set import SortedSet

Interval = Callable[[SortedSet], tuple[int, int]]
IntervalKind = Callable[[bytes, bytes], Interval]

_DECIMAL = re.compile(rb"\s*+[+-]?(\d++\.?\d*+|\.\d++)(e[+-]?\d++)?", re.IGNORECASE)


def by_rank(low: bytes, high: bytes) -> Interval:
    first, last = parse_integer(low), parse_integer(high)
    return lambda value: index_span(first, last, len(value))


def by_score(low: bytes, high: bytes) -> Interval:
    least, most = _parse_score(low.removeprefix(b"(")), _parse_score(high.removeprefix(b"("))

    def span(value: SortedSet) -> tuple[int, int]:
        start = value.count_below_score(least, low.startswith(b"("))
        return start, max(start, value.count_below_score(most, not high.startswith(b"(")))

    return span


def by_member(low: bytes, high: bytes) -> Interval:
    for bound in (low, high):
        if bound not in (b"-", b"+") and not bound.startswith((b"(", b"[")):
            raise CommandError("ERR min or max not valid string range item")
    return partial(_member_span, low, high)


def _member_span(low: bytes, high: bytes, value: SortedSet) -> tuple[int, int]:
    start = _count_before(value, low, or_equal=low.startswith(b"("))
    return start, max(start, _count_before(value, high, or_equal=high.startswith(b"[")))


def _count_before(value: SortedSet, bound: bytes, *, or_equal: bool) -> int:
    if bound in (b"-", b"+"):
        return 0 if bound == b"-" else len(value)
    return value.count_below_member(bound[1:], or_equal)


def _parse_score(text: bytes) -> float:
    """Unlike a stored score, a bound may be empty, start with spaces or lie beyond what a double holds."""
    try:
        return parse_float(text.lstrip(), "ERR min or max is not a float")
    except CommandError:
        if text and not _DECIMAL.fullmatch(text):
            raise
        return float(text or 0)
