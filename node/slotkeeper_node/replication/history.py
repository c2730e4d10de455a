"""Which stream a node's data came from, and how far into it the node is."""

import re
from typing import NamedTuple, Self

from slotkeeper_node.host import HOST
from slotkeeper_node.replication import position as positions
from slotkeeper_node.replication.backlog import Backlog
from slotkeeper_node.replication.position import MOST_STREAMS, UNKNOWN, Point

NO_ID = "0" * 40

_BOOKMARK = re.compile(r"([0-9a-f]{40}) ([0-9]{1,18}) ([0-9]{1,9})")


def new_id() -> str:
    return HOST.entropy(20).hex()


class Bookmark(NamedTuple):
    """An exact point from which a stream can be resumed, with the database that was selected there."""

    id: str
    offset: int
    database: int = 0

    def __str__(self) -> str:
        return f"{self.id} {self.offset} {self.database}"

    @classmethod
    def parse(cls, text: str) -> Self | None:
        match = _BOOKMARK.fullmatch(text)
        return cls(match[1], int(match[2]), int(match[3])) if match else None


Position = Bookmark  # its released name


class History:
    """Two nodes with the same ID and offset hold the same data. Whoever could break that takes a new ID."""

    def __init__(self, backlog_size: int) -> None:
        self.id = new_id()
        self.offset = 0
        # None until the data is part of a stream.
        self.last_write: Point | None = None
        # The stream that this one continues and where the two part, if its replicas may resume.
        self.previous: Bookmark | None = None
        self.backlog: Backlog | None = None
        # Whether any other node may know the stream by its present ID.
        self.followed = False
        self._earlier: tuple[Point, ...] = ()
        self._backlog_size = backlog_size

    @property
    def position(self) -> positions.Position:
        if self.last_write is None:
            return UNKNOWN
        return positions.Position(self.last_write, (Point(self.id, self.offset), *self._earlier))

    def append(self, data: bytes) -> None:
        self.offset += len(data)
        if self.backlog is not None:
            self.backlog.append(data)

    def wrote(self, offset: int) -> None:
        self.last_write = Point(self.id, offset)

    def resize_backlog(self, size: int) -> None:
        self._backlog_size = size
        if self.backlog is not None:
            self.backlog.resize(size)

    def keep_backlog(self) -> None:
        if self.backlog is None:
            self.backlog = Backlog(self._backlog_size, self.offset)

    def restart(self, stream_id: str, offset: int, past: positions.Position = UNKNOWN) -> None:
        """Starts anew at a point that `past` leads to, whatever came before."""
        position = past.advanced(stream_id, offset, wrote=False)
        self.id, self.offset, self.previous = stream_id, offset, None
        self.last_write, self._earlier = position.last_write, position.streams[1:]
        self.backlog = Backlog(self._backlog_size, offset)

    def branch(self, stream_id: str) -> None:
        """Goes on under another ID. Replicas of the old one can still resume, unless they are ahead."""
        self.previous = Bookmark(self.id, self.offset)
        self._earlier = (Point(self.id, self.offset), *self._earlier)[: MOST_STREAMS - 1]
        self.id, self.followed = stream_id, False

    def rejoin(self) -> None:
        """Undoes a branch that came to nothing, such as that of a primary which restarts already deposed."""
        if self.previous and self.previous.offset == self.offset and not self.followed:
            self.id, self.previous, self._earlier = self.previous.id, None, self._earlier[1:]

    def abandon(self) -> None:
        """Keeps the position, but no copy can resume from this one, nor this one from another."""
        self.branch(new_id())
        self.previous = None

    def missed_since(self, stream_id: str, offset: int) -> list[bytes] | None:
        """What a replica that has `offset` bytes of a stream lacks, or None if it needs a full sync."""
        previous, backlog = self.previous, self.backlog
        shared = stream_id == self.id or (
            previous is not None and stream_id == previous.id and offset <= previous.offset
        )
        if shared and backlog is not None and backlog.start <= offset <= backlog.end:
            return backlog.since(offset)
        return None
