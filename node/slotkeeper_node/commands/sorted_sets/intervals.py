"""The three ways to name a part of a sorted set. Each comes down to a start and a stop in rank order."""

import re

from slotkeeper_node.commands.collection.arguments import index_span
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.protocol.numbers import parse_float, parse_integer
from slotkeeper_node.store.sorted_set import SortedSet

_DECIMAL = re.compile(rb"\s*+[+-]?(\d++\.?\d*+|\.\d++)(e[+-]?\d++)?", re.IGNORECASE)


class ByRank:
    def __init__(self, low: bytes, high: bytes) -> None:
        self._first, self._last = parse_integer(low), parse_integer(high)

    def span(self, value: SortedSet) -> tuple[int, int]:
        return index_span(self._first, self._last, len(value))


class ByScore:
    def __init__(self, low: bytes, high: bytes) -> None:
        self._open_below, self._open_above = low.startswith(b"("), high.startswith(b"(")
        self._least = _parse_score(low[1:] if self._open_below else low)
        self._most = _parse_score(high[1:] if self._open_above else high)

    def span(self, value: SortedSet) -> tuple[int, int]:
        start = value.count_below_score(self._least, self._open_below)
        return start, max(start, value.count_below_score(self._most, not self._open_above))


class ByMember:
    def __init__(self, low: bytes, high: bytes) -> None:
        for bound in (low, high):
            if bound not in (b"-", b"+") and not bound.startswith((b"(", b"[")):
                raise CommandError("ERR min or max not valid string range item")
        self._low, self._high = low, high

    def span(self, value: SortedSet) -> tuple[int, int]:
        start = _count_before(value, self._low, or_equal=self._low.startswith(b"("))
        return start, max(start, _count_before(value, self._high, or_equal=self._high.startswith(b"[")))


Interval = ByRank | ByScore | ByMember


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
