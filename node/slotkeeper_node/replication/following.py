"""The replica's side of PSYNC: what it asks for, and what it makes of the answer and of a snapshot."""

import logging
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from slotkeeper_node.dispatch.journal import Journal
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.replication.durability import Durability
from slotkeeper_node.replication.history import Bookmark
from slotkeeper_node.replication.notes import AUX_FIELD
from slotkeeper_node.replication.position import Position, compare
from slotkeeper_node.replication.replicas import Replicas
from slotkeeper_node.replication.stream import Stream
from slotkeeper_node.replication.trail import bookmark_in, position_in

log = logging.getLogger(__name__)

_FULL = re.compile(r"FULLRESYNC ([0-9a-f]{40}) ([0-9]{1,18})")
_PARTIAL = re.compile(r"CONTINUE(?: ([0-9a-f]{40}))?")


class RefusedError(ConnectionError):
    """The primary answered, and one of the two said no."""


class Wish(NamedTuple):
    """The arguments of PSYNC."""

    stream_id: str = "?"
    offset: int = -1


class FullSync(NamedTuple):
    start: Bookmark


class Continuation(NamedTuple):
    # The ID under which the stream goes on, if the primary named it.
    stream_id: str | None


class Offer(NamedTuple):
    """A snapshot that may replace the data."""

    start: Bookmark
    position: Position
    notes: str | None
    # Whether it is known to have every write that the data has.
    covers_data: bool


def read_answer(answer: object, wish: Wish) -> FullSync | Continuation:
    """Raises ConnectionError."""
    if isinstance(answer, CommandError):
        raise RefusedError(answer.message)
    if full := _FULL.fullmatch(str(answer)):
        return FullSync(Bookmark(full[1], int(full[2])))
    if (partial := _PARTIAL.fullmatch(str(answer))) and wish != Wish():
        return Continuation(partial[1])
    raise ConnectionError(f"unexpected answer to PSYNC: {answer!r:.80}")


class Following:
    """Outlives each link."""

    def __init__(
        self,
        journal: Journal,
        stream: Stream,
        replicas: Replicas,
        durability: Durability,
        database_count: int,
    ) -> None:
        self.bytes_received = 0
        self.on_link_lost: list[Callable[[], None]] = []
        self.on_data_absent: list[Callable[[bool], None]] = []
        """Told when the data is dropped to make way for a snapshot, and when that has taken its place."""
        self._journal = journal
        self._stream = stream
        self._replicas = replicas
        self._durability = durability
        self._database_count = database_count

    def wish(self) -> Wish:
        history = self._stream.history
        return Wish() if self._stream.bookmark() is None else Wish(history.id, history.offset + 1)

    def carry_on(self, stream_id: str | None) -> None:
        log.info("MASTER <-> REPLICA sync: Master accepted a Partial Resynchronization")
        history = self._stream.history
        history.keep_backlog()
        if stream_id and stream_id != history.id:
            history.branch(stream_id)
            self._replicas.disconnect_all()

    def examine(self, start: Bookmark, fields: Mapping[str, str]) -> Offer:
        """Judges a snapshot by its AUX fields. Raises RefusedError."""
        if self._durability.is_from_deposed_primary(fields):
            raise RefusedError("it was deposed before the writes that this replica holds")
        database = (bookmark_in(fields) or start).database
        if database >= self._database_count:
            raise RefusedError(f"the primary writes to database {database}, which this node lacks")
        position = position_in(fields).advanced(start.id, start.offset, wrote=False)
        covers_data = compare(self._stream.position, position).covered
        return Offer(start._replace(database=database), position, fields.get(AUX_FIELD), covers_data)

    @contextmanager
    def without_data(self) -> Iterator[None]:
        """A block that fails leaves the node without data, and must end the process."""
        self._replicas.disconnect_all()
        for notify in self.on_data_absent:
            notify(True)
        yield
        for notify in self.on_data_absent:
            notify(False)

    def accept(self, offer: Offer, replace_data: Callable[[], None]) -> None:
        self._replicas.disconnect_all()
        # The old log's last batch must be marked with the old position.
        self._journal.flush()
        self._stream.restart(offer.start, offer.position)
        replace_data()
        self._stream.notes.load(offer.notes)
        self._durability.held.distrust_data()

    def link_lost(self) -> None:
        for notify in self.on_link_lost:
            notify()
