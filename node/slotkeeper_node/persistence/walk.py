"""A snapshot that the node writes itself, between requests.

Beside a forked process, each write copies a whole page, and a busy node soon needs twice its memory. A walk
needs next to none. Where it would hold the event loop or pile up output, a forked process finishes it.
"""

import asyncio
from collections.abc import Callable

from slotkeeper_node.host import HOST
from slotkeeper_node.persistence.child import Child, Produce, Sink
from slotkeeper_node.persistence.errors import reason_of
from slotkeeper_node.persistence.rdb import Contents, Style, begin_rdb, finish_rdb
from slotkeeper_node.persistence.snapshot import Snapshot
from slotkeeper_node.persistence.spool import Spool
from slotkeeper_node.store.memory import used_memory

_SHORTEST_SLICE = 0.001
_LONGEST_SLICE = 0.004
_REST = 0.001
# The walk rests at this backlog. Keys that clients are about to use are written all the same, up to a limit.
_FULL_BACKLOG = 4 * 1024 * 1024
_LEAST_BACKLOG_LIMIT = 16 * 1024 * 1024
_DATA_PER_BACKLOG = 5


class Walk(Snapshot):
    def __init__(
        self,
        fd: int,
        contents: Contents,
        style: Style,
        fork: Callable[[int, Produce], Child],
        count_requests: Callable[[], int],
    ) -> None:
        """`fork` makes a Child that has not been released."""
        super().__init__()
        self._loop = asyncio.get_running_loop()
        self._style = style
        self._fork = fork
        self._count_requests = count_requests
        self._requests = count_requests()
        self._child: Child | None = None
        self._backlog_limit = max(used_memory() // _DATA_PER_BACKLOG, _LEAST_BACKLOG_LIMIT)
        self._spool = Spool(fd)
        self._spool.ended.add_done_callback(self._spool_ended)
        self._sink: Sink = self._spool.put
        self._body = begin_rdb(self._write, contents, style)
        self.key_count = self._body.unwritten
        self._body.watch(self.hand_over, self._fail)
        self._slice_ended = HOST.clock.monotonic()
        # None once the walking is over.
        self._next_slice: asyncio.Handle | None = self._loop.call_soon(self._take_turn)

    def cancel(self) -> None:
        self._end("it was cancelled")

    def hand_over(self) -> None:
        """Leaves the keys that are not written yet to a forked process."""
        if not self._next_slice or self._spool.ended.done():
            return
        try:
            self._child = self._fork(self._spool.fd, self._finish_in_child)
        except OSError as error:
            self._fail(error)
        else:
            self._child.ended.add_done_callback(self._child_ended)
            self._stop_walking()

    def _write(self, piece: bytes) -> None:
        self._sink(piece)

    def _finish_in_child(self, sink: Sink) -> None:
        self._sink = sink
        finish_rdb(self._body, self._style)

    def _take_turn(self) -> None:
        self._body.renew_allowance()
        self.keys_written = self.key_count - self._body.unwritten
        try:
            if self._spool.backlog > self._backlog_limit:
                self.hand_over()
            elif self._spool.backlog > _FULL_BACKLOG:
                self._next_slice = self._loop.call_later(_REST, self._take_turn)
            elif self._write_slice():
                self._come_back()
            elif self._body.unwritten:
                self.hand_over()
            else:
                finish_rdb(self._body, self._style)
                self._stop_walking()
        except Exception as error:
            self._fail(error)
        self._slice_ended = HOST.clock.monotonic()

    def _write_slice(self) -> bool:
        """For as long as others have had the loop, so that the walk gets half of a busy node's time."""
        now = HOST.clock.monotonic()
        end = now + min(max(now - self._slice_ended, _SHORTEST_SLICE), _LONGEST_SLICE)
        while self._body.write_some():
            if HOST.clock.monotonic() > end:
                return True
        return False

    def _come_back(self) -> None:
        """A client that waits for each reply would get only one in for every few slices, if none rested."""
        before, self._requests = self._requests, self._count_requests()
        self._next_slice = self._loop.call_later(_REST if self._requests != before else 0, self._take_turn)

    def _stop_walking(self) -> None:
        if self._next_slice:
            self._next_slice.cancel()
            self._next_slice = None
            self._body.unwatch()
            self._spool.close()

    def _spool_ended(self, ended: asyncio.Future[str | None]) -> None:
        if self._child and ended.result() is None:
            self._child.release()
        else:
            self._end(ended.result())

    def _child_ended(self, ended: asyncio.Future[str | None]) -> None:
        assert self._child
        self.copied_bytes = self._child.copied_bytes
        self._end(ended.result())

    def _fail(self, error: Exception) -> None:
        self._end(reason_of(error))

    def _end(self, failure: str | None) -> None:
        if not self.ended.done():
            self._stop_walking()
            self._spool.abandon()
            if self._child:
                self._child.cancel()
            self.ended.set_result(failure)
