"""Which stream a node's data came from, and how far into it the node is."""

import re
import secrets
from typing import NamedTuple, Self

from slotkeeper_node.replication.backlog import Backlog

NO_ID = "0" * 40

_POSITION = re.compile(r"([0-9a-f]{40}) ([0-9]{1,18}) ([0-9]{1,9})")


def new_id() -> str:
    return secrets.token_hex(20)


class Position(NamedTuple):
    """A point in a stream, with the database that was selected there."""

    id: str
    offset: int
    database: int = 0

    def __str__(self) -> str:
        return f"{self.id} {self.offset} {self.database}"

    @classmethod
    def parse(cls, text: str) -> Self | None:
        match = _POSITION.fullmatch(text)
        return cls(match[1], int(match[2]), int(match[3])) if match else None


class History:
    """Two nodes with the same ID and offset hold the same data. Whoever could break that takes a new ID."""

    def __init__(self, backlog_size: int) -> None:
        self.id = new_id()
        self.offset = 0
        # The stream that this one continues, and the offset at which the two part.
        self.previous: Position | None = None
        self.backlog: Backlog | None = None
        # Whether any other node may know the stream by its present ID.
        self.followed = False
        self._backlog_size = backlog_size

    def append(self, data: bytes) -> None:
        self.offset += len(data)
        if self.backlog is not None:
            self.backlog.append(data)

    def resize_backlog(self, size: int) -> None:
        self._backlog_size = size
        if self.backlog is not None:
            self.backlog.resize(size)

    def restart(self, stream_id: str, offset: int) -> None:
        """Starts anew at a point that is not known to follow from what came before."""
        self.id, self.offset, self.previous = stream_id, offset, None
        self.backlog = Backlog(self._backlog_size, offset)

    def branch(self, stream_id: str) -> None:
        """Goes on under another ID. Replicas of the old one can still resume, unless they are ahead."""
        self.previous = Position(self.id, self.offset)
        self.id, self.followed = stream_id, False

    def rejoin(self) -> None:
        """Undoes a branch that came to nothing, such as that of a primary which restarts already deposed."""
        if self.previous and self.previous.offset == self.offset and not self.followed:
            self.id, self.previous = self.previous.id, None

    def abandon(self) -> None:
        """Stops recording. Writes are no longer counted, so the ID must not be matched again."""
        self.id, self.previous, self.backlog = new_id(), None, None

    def missed_since(self, stream_id: str, offset: int) -> list[bytes] | None:
        """What a replica that has `offset` bytes of a stream lacks, or None if it needs a full sync."""
        previous, backlog = self.previous, self.backlog
        shared = stream_id == self.id or (
            previous is not None and stream_id == previous.id and offset <= previous.offset
        )
        if shared and backlog is not None and backlog.start <= offset <= backlog.end:
            return backlog.since(offset)
        return None
