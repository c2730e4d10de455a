"""How a position is written into a node's files, and read back from whatever is left of them."""

from collections.abc import Mapping
from enum import Enum, auto

from slotkeeper_node.protocol.encoder import encode_request
from slotkeeper_node.protocol.errors import as_text
from slotkeeper_node.replication.history import Bookmark, History
from slotkeeper_node.replication.notes import AUX_FIELD, Notes
from slotkeeper_node.replication.position import UNKNOWN, Point, Position

_POSITION_FIELD = "slotkeeper-position"
_BOOKMARK_FIELDS = ("repl-id", "repl-offset", "repl-stream-db")
_POSITION_LINE = b"#POSITION:"
_BOOKMARK_LINE = b"#REPL:"


class Source(Enum):
    """What a node started from, and so which of its acknowledged writes it may lack."""

    # A log kept under `durability sync`: none.
    INTACT = auto()
    # Those that `appendfsync` allows.
    LOG = auto()
    # A node that keeps no log: those since its snapshot, if it has one.
    SNAPSHOT = auto()
    # It should have found a log: any.
    MISSING_LOG = auto()
    # What is left of data that was kept under `durability sync`: any, and the roster may be outdated too.
    INCOMPLETE = auto()


def snapshot_fields(position: Position, bookmark: Bookmark | None) -> dict[str, str]:
    fields = {_POSITION_FIELD: str(position)} if position.last_write else {}
    return fields | dict(zip(_BOOKMARK_FIELDS, map(str, bookmark or ()), strict=False))


def bookmark_in(fields: Mapping[str, str]) -> Bookmark | None:
    return Bookmark.parse(" ".join(fields.get(name, "") for name in _BOOKMARK_FIELDS))


def position_in(fields: Mapping[str, str]) -> Position:
    position, bookmark = Position.parse(fields.get(_POSITION_FIELD, "")), bookmark_in(fields)
    return position.advanced(bookmark.id, bookmark.offset, wrote=False) if bookmark else position


def epilogue(fields: Mapping[str, str]) -> bytes:
    """Says at the end of a base of commands what a snapshot says in these fields."""
    lines: list[bytes] = []
    found, sent = Notes(lambda _: None), Notes(lambda note: lines.append(encode_request((b"PING", note))))
    found.load(fields.get(AUX_FIELD))
    for topic, value in found.items(""):
        sent.set(topic, value)
    lines.append(_line(_POSITION_LINE, position_in(fields)))
    if bookmark := bookmark_in(fields):
        lines.append(_line(_BOOKMARK_LINE, bookmark))
    return b"".join(lines)


def _line(prefix: bytes, value: object) -> bytes:
    return b"%b%b\r\n" % (prefix, str(value).encode())


class Annotator:
    """Ends each batch of the log with a bookmark, and with whatever a reader could not work out from that."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._stream = ""
        self._last_write: Point | None = None

    def annotate(self, bookmark: Bookmark) -> bytes:
        last_write, lines = self._history.last_write, _line(_BOOKMARK_LINE, bookmark)
        if bookmark.id != self._stream:
            lines = _line(_POSITION_LINE, self._history.position) + lines
        elif last_write and last_write.offset != bookmark.offset and last_write != self._last_write:
            # Heartbeats came after the write.
            lines = _line(_BOOKMARK_LINE, bookmark._replace(offset=last_write.offset)) + lines
        self._stream, self._last_write = bookmark.id, last_write
        return lines


class Trail:
    """Follows a load. A log may hold a bookmark for every command, so most are never parsed."""

    def __init__(self, fields: Mapping[str, str] | None = None) -> None:
        """`fields` are those of the snapshot that the load begins with."""
        self._position = position_in(fields or {})
        self._bookmark = bookmark_in(fields or {})
        self._latest: list[bytes] | None = None
        self._after_write: list[bytes] | None = None
        self.disowned = False
        """The log ends with a bare PING and no annotation, which says that its data is another shard's."""
        self.continued_by_redis = False
        """It ends with whole writes and no annotation, which a crash of this node would rarely leave."""

    @property
    def position(self) -> Position:
        self._catch_up()
        return self._position

    @property
    def bookmark(self) -> Bookmark | None:
        """None unless the data is exactly at one."""
        self._catch_up()
        return self._bookmark

    def annotation(self, words: list[bytes], wrote: bool) -> bool:
        """Whether it accounts for the commands since the last that did. `wrote` tells of those."""
        first = words[0]
        if not (self._latest and first == self._latest[0]):
            if not first.startswith((_POSITION_LINE, _BOOKMARK_LINE)):
                return False
            self._catch_up()
            self.disowned = self.continued_by_redis = False
            if first.startswith(_POSITION_LINE):
                self._position = Position.parse(as_text(first.removeprefix(_POSITION_LINE)))
                self._bookmark = None
                return True
        self._latest = words
        if wrote:
            self._after_write = words
        return True

    def unaccounted(self, written: int, *, blank: bool, torn: bool) -> None:
        """A file ends with commands that no annotation follows, as after a crash. `written` bytes are writes.

        The log holds nearly the same bytes as the stream, so they tell well enough how far the data has come.
        """
        position = self.position
        self._bookmark = None
        self.disowned = blank and not torn
        self.continued_by_redis = bool(written and position.streams) and not torn
        if self.disowned:
            self._position = UNKNOWN
        elif written and position.streams:
            stream, offset = position.streams[0]
            self._position = position.advanced(stream, offset + written, wrote=True)

    def _catch_up(self) -> None:
        for words in filter(None, (self._after_write, self._latest)):
            self._bookmark = Bookmark.parse(as_text(b" ".join(words).removeprefix(_BOOKMARK_LINE)))
            if self._bookmark:
                stream, offset, _ = self._bookmark
                self._position = self._position.advanced(stream, offset, wrote=words is self._after_write)
        self._latest = self._after_write = None
