"""Keeps a cluster's primary from acknowledging writes that would die with its process.

What the kernel has taken reaches the replica even after `kill -9`. What still waits here does not.
"""

from slotkeeper_node.dispatch.journal import Journal
from slotkeeper_node.dispatch.outbox import Gate, Outbox
from slotkeeper_node.dispatch.scheduler import Scheduler
from slotkeeper_node.replication.replicas import Phase, Replica, Replicas
from slotkeeper_node.replication.stream import Stream

# With TLS every write waits for the end of the turn, so a little is no sign of a backlog.
_SLACK = 16 * 1024
_PATIENCE_SECONDS = 0.1
_POLL_SECONDS = 0.001


class Pacer:
    """A replica that outlasts the patience holds up no more replies until it has caught up."""

    def __init__(
        self, journal: Journal, outbox: Outbox, stream: Stream, replicas: Replicas, scheduler: Scheduler
    ) -> None:
        self._journal = journal
        self._outbox = outbox
        self._stream = stream
        self._replicas = replicas
        self._scheduler = scheduler
        self._gate: Gate | None = None
        self._passed = 0
        stream.on_write.append(self._written)

    def _written(self) -> None:
        if self._gate is None and self._stream.recording and self._backlogged():
            self._gate = self._outbox.add_gate(self._passed)
            self._wait(self._scheduler.monotonic() + _PATIENCE_SECONDS)
        self._passed = self._journal.delivered

    def _backlogged(self) -> list[Replica]:
        found = []
        for replica in self._replicas:
            if replica.connection.output_size <= _SLACK:
                replica.keeps_pace = True
            elif replica.keeps_pace and replica.node_id and replica.phase is Phase.STREAMING:
                found.append(replica)
        return found

    def _wait(self, deadline: float) -> None:
        self._scheduler.later(_POLL_SECONDS, self._review, deadline)

    def _review(self, deadline: float) -> None:
        if (backlogged := self._backlogged()) and self._scheduler.monotonic() < deadline:
            self._wait(deadline)
            return
        for replica in backlogged:
            replica.keeps_pace = False
        if self._gate:
            self._gate.remove()
        self._gate = None
