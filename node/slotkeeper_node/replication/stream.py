"""This node's replication stream: its own writes on a primary, its primary's bytes on a replica."""

from collections.abc import Callable

from slotkeeper_node.dispatch.flags import Audience, Flag
from slotkeeper_node.dispatch.journal import Feed, Journal
from slotkeeper_node.protocol.encoder import encode_request
from slotkeeper_node.replication import trail
from slotkeeper_node.replication.history import Bookmark, History, new_id
from slotkeeper_node.replication.notes import AUX_FIELD, Notes
from slotkeeper_node.replication.position import Position

_ANY_DATABASE = -1
# The note on data that is another shard's. The snapshot that replaces the data replaces the notes too.
_FOREIGN = "foreign"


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
        self._annotator = trail.Annotator(self.history)

    @property
    def offset(self) -> int:
        self._journal.flush()
        return self.history.offset

    @property
    def recording(self) -> bool:
        return self._feed is not None

    @property
    def position(self) -> Position:
        self._journal.flush()
        return self.history.position

    @property
    def foreign(self) -> bool:
        return self.notes.get(_FOREIGN) is not None

    def bookmark(self) -> Bookmark | None:
        """The point in the stream that the data is at, if it is exactly at one."""
        if self.history.last_write is None or self.applying or self.foreign:
            return None
        offset = self.offset
        return Bookmark(self.history.id, offset, max(self._feed.selected, 0) if self._feed else self.database)

    def annotations(self) -> bytes:
        """What follows a batch in the log."""
        bookmark = self.bookmark()
        return self._annotator.annotate(bookmark) if bookmark else b""

    def snapshot_fields(self) -> dict[str, str]:
        """The AUX fields of a snapshot taken now."""
        position, bookmark, author = self.position, self.bookmark(), self._journal.author
        writing = self.applying or self._journal.depth > 1 or (author and author.request_flags & Flag.WRITE)
        if writing and position.last_write:
            # Some writes are in the data and not yet in the stream.
            position, bookmark = position.advanced(self.history.id, self.history.offset + 1, wrote=True), None
        notes = {AUX_FIELD: self.notes.dump()} if self.notes.items("") else {}
        return notes | trail.snapshot_fields(position, bookmark)

    def start_recording(self) -> None:
        """From now on this node's own writes make the stream."""
        history = self.history
        history.keep_backlog()
        if self._feed is not None:
            return
        self._feed = self._journal.open_feed(self._append_own, Audience.REPLICAS)
        self.notes.set(_FOREIGN, None)
        if history.last_write is None:
            history.restart(new_id(), history.offset)
            # Stands for the writes that went uncounted, so that by its offset a copy of them beats none.
            self.record_blank(Audience.ALL)

    def stop_recording(self) -> None:
        if self._feed is not None:
            self._journal.close_feed(self._feed)
            # A node that wrote nothing may rejoin its primary's stream, which will not select again.
            if self._feed.selected != _ANY_DATABASE:
                self.database = self._feed.selected
            self._feed = None

    def restart(self, bookmark: Bookmark, past: Position) -> None:
        """The data has been replaced by that of `bookmark`."""
        self.history.restart(bookmark.id, bookmark.offset, past)
        self.database, self.written = bookmark.database, bookmark.offset

    def disown(self) -> None:
        """The node has been given to another shard, of which its data is no copy."""
        self.history.abandon()
        for topic, _ in self.notes.items(""):
            self.notes.set(topic, None)
        self.notes.set(_FOREIGN, b"yes")
        # A last record without a bookmark, so that a restart does not find the old shard's.
        self.record_blank(Audience.LOG)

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

    def _append_own(self, data: bytes) -> None:
        if self._feed and self._feed.wrote:
            self._feed.wrote = False
            self.history.wrote(self.history.offset + len(data))
        self.append_write(data)
