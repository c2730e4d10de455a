"""Carries the journal into the append-only file, and holds replies until the file has their writes."""

import asyncio
from collections.abc import Callable

from slotkeeper_node.dispatch.flags import Audience
from slotkeeper_node.dispatch.journal import Journal
from slotkeeper_node.dispatch.outbox import Outbox
from slotkeeper_node.host import HOST
from slotkeeper_node.persistence.aof.log import AppendLog


class Recorder:
    """A reply waits for the write, or with `log.sync_every_write` for the fsync too."""

    def __init__(
        self,
        journal: Journal,
        outbox: Outbox,
        fd: int,
        mark: Callable[[], bytes],
        on_progress: Callable[[], None],
    ) -> None:
        self._journal = journal
        self._outbox = outbox
        self._mark = mark
        self._on_progress = on_progress
        self._gate = outbox.add_gate()
        self._feed = journal.open_feed(self._deliver, Audience.LOG)
        self._failing = False
        self._stamped = 0
        self.log = AppendLog(fd, journal.sequence, self._progressed)
        self.timestamps = False
        self.size = 0

    def continue_in(self, fd: int) -> None:
        self._journal.flush()
        self._feed.reselect()
        self._stamped = 0
        self.log.continue_in(fd)

    def write_mark(self) -> None:
        self._journal.flush()
        self._append(self._mark())

    def stop(self) -> asyncio.Task[None]:
        """Records nothing more. The task ends when the rest is on the disk, or has failed to get there."""
        self._journal.close_feed(self._feed)
        closing = asyncio.create_task(self.log.close())
        closing.add_done_callback(lambda _: self._gate.remove())
        return closing

    def _deliver(self, data: bytes) -> None:
        if data and self.timestamps and (now := int(HOST.clock.time())) != self._stamped:
            self._stamped = now
            data = b"#TS:%d\r\n%s" % (now, data)
        self._append(data and data + self._mark())

    def _append(self, data: bytes) -> None:
        self.size += len(data)
        self.log.append(data, self._journal.delivered)
        self._move_gate()
        if not data:
            # No write will end, yet somebody may be waiting for this unit.
            self._on_progress()

    def _progressed(self) -> None:
        if self.log.error is None:
            self._failing = False
        elif self.log.sync_every_write:
            self._give_up_replies()
        elif not self._failing:
            # Without an fsync a write can fail in the middle of a turn, before its replies are held.
            asyncio.get_running_loop().call_soon(self._give_up_replies)
        self._move_gate()
        self._on_progress()

    def _give_up_replies(self) -> None:
        """Their writes are in memory alone. An error would wrongly say that they had not been made."""
        if self.log.error and not self._failing:
            self._outbox.drop_held()
            self._failing = True
            self._move_gate()

    def _move_gate(self) -> None:
        if self._failing:
            self._gate.open_through(self._journal.delivered)  # writes are refused now, but reads go on
        else:
            self._gate.open_through(self.log.synced if self.log.sync_every_write else self.log.written)
