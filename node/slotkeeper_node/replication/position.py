"""Where a copy of the data stands in its history, and the one answer to "which copy is newer?"."""

import re
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, Self

# Each promotion and each restart of a primary opens a stream. A position names the latest ones.
MOST_STREAMS = 16

_POINT = re.compile(r"([0-9a-f]{40})@([0-9]{1,19})")


class Point(NamedTuple):
    stream: str
    offset: int

    def __str__(self) -> str:
        return f"{self.stream}@{self.offset}"


@dataclass(frozen=True, slots=True)
class Position:
    """A copy is known by its last write, so heartbeats and notes do not make it newer."""

    last_write: Point | None = None
    # How far it has followed each stream, the latest first.
    streams: tuple[Point, ...] = ()
    blank: bool = False

    @classmethod
    def at(cls, stream: str, offset: int) -> Self:
        """For a source that tells no more, such as Redis. Any of the bytes may have been a write."""
        return cls(Point(stream, offset), (Point(stream, offset),))

    def advanced(self, stream: str, offset: int, *, wrote: bool) -> Self:
        """This copy once it has gone on to that point."""
        point, last_write = Point(stream, offset), self.last_write
        if wrote or last_write is None or last_write.offset > offset:
            last_write = point
        earlier = [each for each in self.streams if each.stream != stream][: MOST_STREAMS - 1]
        return type(self)(last_write, (point, *earlier))

    def __str__(self) -> str:
        if self.last_write is None:
            return "nothing" if self.blank else "unknown"
        return "/".join(map(str, (self.last_write, *self.streams)))

    @classmethod
    def parse(cls, text: str) -> Self:
        """What cannot be read is unknown."""
        matches = [_POINT.fullmatch(word) for word in text.split("/", MOST_STREAMS)]
        points = [Point(match[1], int(match[2])) for match in matches if match]
        if len(points) == len(matches) > 1:
            return cls(points[0], tuple(points[1:]))
        return cls(blank=text == "nothing")


NOTHING = Position(blank=True)
"""No copy at all, as on a new volume."""
UNKNOWN = Position()
"""A copy whose files do not say where it came from. It may be of any age."""


class Order(Enum):
    SAME = auto()
    # One copy has every write of the other, and more.
    AHEAD = auto()
    BEHIND = auto()
    # Each has writes that the other lacks, and one's were made by a successor of the other's primary.
    LATER = auto()
    EARLIER = auto()
    UNDECIDED = auto()

    @property
    def newer(self) -> bool:
        return self in (Order.AHEAD, Order.LATER)

    @property
    def older(self) -> bool:
        return self in (Order.BEHIND, Order.EARLIER)

    @property
    def covered(self) -> bool:
        """Whether the other copy is known to have every write of this one."""
        return self in (Order.SAME, Order.BEHIND)


def compare(copy: Position, other: Position) -> Order:
    """How `copy` stands to `other`."""
    match _holds(copy, other), _holds(other, copy):
        case True, True:
            return Order.SAME
        case True, False:
            return Order.AHEAD
        case False, True:
            return Order.BEHIND
    match _descends(copy, other), _descends(other, copy):
        case True, False:
            return Order.LATER
        case False, True:
            return Order.EARLIER
    return Order.UNDECIDED


def _holds(copy: Position, other: Position) -> bool:
    """Whether `copy` has every write of `other`. A stream carries on those before it, at the same offsets."""
    if other.last_write is None:
        return other.blank
    needed = other.last_write.offset
    carriers = {other.last_write.stream, *(each.stream for each in other.streams if each.offset >= needed)}
    return any(each.stream in carriers and each.offset >= needed for each in copy.streams)


def _descends(copy: Position, other: Position) -> bool:
    """Whether the history of `copy` passes through the stream in which `other` was last written."""
    if other.last_write is None:
        return False
    if any(each.stream == other.last_write.stream for each in copy.streams):
        return True
    # That stream may be too far back to be named any more.
    return len(copy.streams) == MOST_STREAMS and other.last_write.offset < copy.streams[-1].offset
