"""Holds replies until the data that they show is stable, on a primary and on its replicas alike."""

from collections import deque
from typing import NamedTuple

from slotkeeper_node.dispatch.flags import Audience
from slotkeeper_node.dispatch.journal import Journal
from slotkeeper_node.dispatch.outbox import Gate, Outbox
from slotkeeper_node.dispatch.pauses import Pauses
from slotkeeper_node.dispatch.scheduler import Scheduler
from slotkeeper_node.protocol.numbers import integer_or_none
from slotkeeper_node.replication.replicas import Replicas
from slotkeeper_node.replication.stream import Stream

# A PING in the stream that tells replicas how much of it is stable.
_STABLE = b"slotkeeper-stable:"
_EVERYTHING = b"all"
# Under load, one such PING then covers many batches.
_TELLING_DELAY = 0.005
# A primary that is still async never says what is stable. Further writes then join the last batch.
MOST_BATCHES = 65_536


class _Batch(NamedTuple):
    offset: int
    sequence: int
    time: float


class HeldReplies:
    def __init__(
        self,
        journal: Journal,
        outbox: Outbox,
        pauses: Pauses,
        stream: Stream,
        replicas: Replicas,
        scheduler: Scheduler,
    ) -> None:
        self._journal = journal
        self._outbox = outbox
        self._pauses = pauses
        self._stream = stream
        self._replicas = replicas
        self._scheduler = scheduler
        self._gate: Gate | None = None
        self._unstable: deque[_Batch] = deque()
        self._stable = 0
        self._telling = False
        stream.on_write.append(self._written)
        replicas.on_streaming.append(self._tell_soon)

    @property
    def waiting_for(self) -> float:
        """Seconds since the oldest write that is not stable yet."""
        return self._scheduler.monotonic() - self._unstable[0].time if self._unstable else 0

    @property
    def client_count(self) -> int:
        return self._outbox.waiting_count

    def give_up(self) -> None:
        """Hangs up on the clients that wait: an error would wrongly say that their writes had failed."""
        self._outbox.drop_held()

    def start(self) -> None:
        self._gate = self._gate or self._outbox.add_gate()

    def stop(self) -> None:
        if self._gate:
            self._gate.remove()
        self._gate = None
        self._unstable.clear()

    def distrust_data(self) -> None:
        """The data came from a file or a snapshot: none of it is known to be stable."""
        if self._gate:
            self.give_up()
            self._unstable.clear()
            self._stable = 0
            # Replies wait for the journal's last unit, so there must be one that has not been released.
            self._stream.record_blank(Audience.LOG)
            self._written()

    def release_through(self, offset: int) -> None:
        self._stable = offset
        if self._gate and self._unstable and self._unstable[0].offset <= offset:
            while self._unstable and self._unstable[0].offset <= offset:
                self._gate.open_through(self._unstable.popleft().sequence)
            self._tell_soon()

    def hear(self, payload: bytes) -> None:
        """Takes a PING from the primary."""
        if self._gate and payload.startswith(_STABLE):
            news = payload.removeprefix(_STABLE)
            if news == _EVERYTHING:
                self._unstable.clear()
                self._gate.open_through(self._journal.sequence)
            elif (offset := integer_or_none(news)) is not None:
                self.release_through(offset)

    def _written(self) -> None:
        if self._gate:
            sequence = self._journal.sequence
            if sequence > (self._unstable[-1].sequence if self._unstable else self._gate.sequence):
                since = (
                    self._unstable.pop().time
                    if len(self._unstable) == MOST_BATCHES
                    else self._scheduler.monotonic()
                )
                self._unstable.append(_Batch(self._stream.history.offset, sequence, since))

    def _tell_soon(self) -> None:
        if self._gate and self._stream.recording and self._replicas and not self._telling:
            self._telling = True
            self._scheduler.later(_TELLING_DELAY, self._tell)

    def _tell(self) -> None:
        self._telling = False
        if self._pauses:
            self._tell_soon()
        elif self._gate and self._stream.recording:
            self._journal.flush()
            self._stream.say(b"PING", _STABLE + (b"%d" % self._stable if self._unstable else _EVERYTHING))
