"""This node's replication stream: its own writes on a primary, its primary's bytes on a replica."""

from collections.abc import Callable, Mapping

from slotkeeper_node.dispatch.flags import Audience
from slotkeeper_node.dispatch.journal import Feed, Journal
from slotkeeper_node.protocol.encoder import encode_request
from slotkeeper_node.replication.history import History, Position, new_id
from slotkeeper_node.replication.notes import AUX_FIELD, Notes

_ANY_DATABASE = -1
_POSITION_FIELDS = ("repl-id", "repl-offset", "repl-stream-db")


class Stream:
    def __init__(self, journal: Journal, backlog_size: int) -> None:
        self.history = History(backlog_size)
        self.notes = Notes(self.record_note)
        self.readers: list[Callable[[bytes], None]] = []
        self.on_write: list[Callable[[], None]] = []
        """Called after bytes that may change data were added, as opposed to pings."""
        self.written = 0
        """The offset after the last such bytes."""
        self.database = 0
        """The database that a primary's stream has selected."""
        self.applying = False
        """While set, the data is ahead of the offset."""
        self._journal = journal
        self._feed: Feed | None = None

    @property
    def offset(self) -> int:
        self._journal.flush()
        return self.history.offset

    @property
    def recording(self) -> bool:
        return self._feed is not None

    def position(self) -> Position | None:
        """The point in the stream that the data is at, if it is at one."""
        if self.history.backlog is None or self.applying:
            return None
        offset = self.offset
        return Position(self.history.id, offset, max(self._feed.selected, 0) if self._feed else self.database)

    def snapshot_fields(self) -> dict[str, str]:
        """The AUX fields of a snapshot taken now."""
        fields = {AUX_FIELD: self.notes.dump()} if self.notes.items("") else {}
        # Inside a transaction, some writes are in the data and not yet in the stream.
        if self._journal.depth <= 1 and (position := self.position()):
            fields.update(zip(_POSITION_FIELDS, map(str, position), strict=True))
        return fields

    def start_recording(self) -> None:
        """From now on this node's own writes make the stream."""
        if self._feed is not None:
            return
        self._feed = self._journal.open_feed(self.append_write, Audience.REPLICAS)
        if self.history.backlog is None:
            self.history.restart(new_id(), self.history.offset)
            # Stands for the writes that went uncounted, so that by its offset a copy of them beats none.
            self.record_blank(Audience.ALL)

    def stop_recording(self) -> None:
        if self._feed is not None:
            self._journal.close_feed(self._feed)
            self.database = max(self._feed.selected, 0)
            self._feed = None

    def restart(self, position: Position) -> None:
        """The data has been replaced by that of `position`."""
        self.history.restart(position.id, position.offset)
        self.database, self.written = position.database, position.offset

    def reselect(self) -> None:
        """Prepares for a reader that joins here."""
        self._journal.flush()
        if self._feed is not None:
            self._feed.reselect()

    def say(self, *words: bytes | str) -> None:
        """Adds a command that changes nothing, so that neither the log nor any reply waits for it."""
        self._journal.flush()
        self.append(encode_request(words))

    def record_note(self, payload: bytes) -> None:
        self._journal.record(_ANY_DATABASE, (b"PING", payload))

    def record_blank(self, audience: Audience) -> None:
        """Records a write that changes nothing, for the log to mark or for replicas to acknowledge."""
        self._journal.record(_ANY_DATABASE, (b"PING",), audience)

    def append(self, data: bytes) -> None:
        self.history.append(data)
        for read in self.readers:
            read(data)

    def append_write(self, data: bytes) -> None:
        if data:
            self.append(data)
        self.written = self.history.offset
        for notify in self.on_write:
            notify()


def position_in(fields: Mapping[str, str]) -> Position | None:
    return Position.parse(" ".join(fields.get(name, "") for name in _POSITION_FIELDS))
