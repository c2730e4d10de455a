"""Where a copy stands in its shard's history, and the one answer to "which copy is newer?".

The nodes answer it the same way. They share no code with the operator, so a test holds the two equal.
"""

import re
from dataclasses import dataclass
from enum import Enum, auto
from typing import Self

#: A node names no more streams than this.
_STREAMS_NAMED = 16
_POINT = r"([0-9a-f]{40})@([0-9]{1,19})"
_POSITION = re.compile(f"{_POINT}(/{_POINT}){{1,{_STREAMS_NAMED}}}")

#: The ID of a replication stream, and an offset in it.
Point = tuple[str, int]


@dataclass(frozen=True)
class Position:
    last_write: Point | None = None
    #: How far it has followed each stream, the latest first.
    streams: tuple[Point, ...] = ()
    blank: bool = False

    @classmethod
    def parse(cls, text: str) -> Self:
        """From the `position` field of INFO. What cannot be read is unknown."""
        if not _POSITION.fullmatch(text):
            return cls(blank=text == "nothing")
        last_write, *streams = ((stream, int(offset)) for stream, offset in re.findall(_POINT, text))
        return cls(last_write, tuple(streams))

    def includes(self, other: "Position") -> bool:
        """Whether it has every write of the other. A stream goes on from the offset of the one before."""
        if other.last_write is None:
            return other.blank
        origin, needed = other.last_write
        mine, theirs = ({name for name, end in copy.streams if end >= needed} for copy in (self, other))
        return bool(mine & (theirs | {origin}))

    def succeeds(self, other: "Position") -> bool:
        """Whether its history went through the stream in which the other was last written."""
        if other.last_write is None:
            return False
        origin, offset = other.last_write
        too_far_back = len(self.streams) == _STREAMS_NAMED and offset < self.streams[-1][1]
        return too_far_back or origin in dict(self.streams)


#: No copy at all, as on a new volume.
NOTHING = Position(blank=True)
#: A copy that may be of any age.
UNKNOWN = Position()


class Order(Enum):
    SAME = auto()
    #: It has every write of the other, and more.
    AHEAD = auto()
    BEHIND = auto()
    #: Each has writes that the other lacks, and this one's were made under a later primary.
    LATER = auto()
    EARLIER = auto()
    UNDECIDED = auto()


def compare(copy: Position, other: Position) -> Order:
    """How `copy` stands to `other`."""
    if copy.includes(other):
        return Order.SAME if other.includes(copy) else Order.AHEAD
    if other.includes(copy):
        return Order.BEHIND
    if copy.succeeds(other) == other.succeeds(copy):
        return Order.UNDECIDED
    return Order.LATER if copy.succeeds(other) else Order.EARLIER
