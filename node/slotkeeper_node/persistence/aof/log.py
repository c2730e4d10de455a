"""Appends to the log's newest file, and knows how much is written and how much is on the disk.

A write goes straight to the kernel when that cannot block. While an fsync runs it can, so then it is handed
to a thread. Progress is told in the caller's own sequence numbers.
"""

import asyncio
import os
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from slotkeeper_node.host import HOST
from slotkeeper_node.host.interface import FileWatchdog, Worker

_LARGEST_INLINE_WRITE = 2**20
_WATCH_PERIOD = 0.1
_SLOW_SYNC_SECONDS = 2


class SyncError(OSError):
    """An fsync failed. The kernel may have dropped the data, so trying again proves nothing."""


@dataclass
class _File:
    fd: int
    sequence: int
    pending: bytearray = field(default_factory=bytearray)
    # Nothing more is appended. It is synced and closed before the next file gets its first byte.
    finished: bool = False


class AppendLog:
    def __init__(self, fd: int, sequence: int, on_progress: Callable[[], object]) -> None:
        self.sync_every_write = False
        self.error: OSError | None = None
        self.syncing = False
        self.slow_syncs = 0
        self._sync_started = 0.0
        self._on_progress = on_progress
        self._files = deque([_File(fd, sequence)])
        self._appended = self._written = self._synced = sequence
        self._writing = False
        self._dirty = False
        self._write_thread = HOST.threads.worker("aof-write")
        self._sync_thread = HOST.threads.worker("aof-fsync")
        self._watchdog: FileWatchdog | None = None
        self._patience = 0.0
        self._progress = asyncio.Event()
        self._closed = asyncio.Event()

    @property
    def pending_bytes(self) -> int:
        return sum(len(file.pending) for file in self._files)

    @property
    def written(self) -> int:
        return self._appended if self._all_written() else self._written

    @property
    def synced(self) -> int:
        return self._appended if self._all_synced() else self._synced

    def append(self, data: bytes, sequence: int) -> None:
        file = self._files[-1]
        file.pending += data
        file.sequence = self._appended = sequence
        self._write()

    def continue_in(self, fd: int) -> None:
        self._files[-1].finished = True
        self._files.append(_File(fd, self._appended))
        self._write()

    def retry(self) -> None:
        """Tries again after a failed write."""
        if self.error and not isinstance(self.error, SyncError):
            self._write(retrying=True)

    def sync(self) -> bool:
        """Starts an fsync of what is written. False if there is no need, or one is running."""
        if not self._dirty or self.syncing or not self._files or self.error:
            return False
        self._dirty, self.syncing = False, True
        self._sync_started = HOST.clock.monotonic()
        _write_on(
            self._sync_thread, self._files[0].fd, bytearray(), True, partial(self._sync_ended, self._written)
        )
        return True

    def sync_if_held(self, beyond: float) -> None:
        """Should a long command keep the next call away for so many seconds, an fsync starts without it."""
        self._patience = beyond
        if self._watchdog is None and self._files:
            with suppress(OSError):  # the next call tries again
                self._watchdog = HOST.threads.file_watchdog(_WATCH_PERIOD, self._files[0].fd)
        if self._watchdog:
            self._watchdog.expect_turn(beyond + _WATCH_PERIOD)
            self._heed_watchdog()

    def stop_watching(self) -> None:
        if self._watchdog:
            self._heed_watchdog()
            self._watchdog.stop()
            self._watchdog = None

    def _heed_watchdog(self) -> None:
        """The kernel tells only one fsync of a failure, so later ones would hide it."""
        if self._watchdog and (number := self._watchdog.error_number):
            self.error = SyncError(number, os.strerror(number))

    async def settle(self) -> None:
        """Returns once what has been appended is on the disk, or has failed to get there."""
        appended = self._appended
        while self._writing or not self.error:
            if self._all_synced() or self._synced > appended:
                return
            self.sync()
            self._progress.clear()
            await self._progress.wait()

    async def close(self) -> None:
        """Writes and syncs the rest if it can. `error` tells if it could not."""
        if self._files:
            self._files[-1].finished = True
            self._write(retrying=True)
        await self._closed.wait()

    def _all_written(self) -> bool:
        return not (self._writing or self.error or any(file.pending for file in self._files))

    def _all_synced(self) -> bool:
        return self._all_written() and not (self._dirty or self.syncing)

    def _write(self, *, retrying: bool = False) -> None:
        if self._writing or not self._files or (self.error and not retrying):
            return
        file = self._files[0]
        sync = file.finished or self.sync_every_write
        if not (file.pending or file.finished or (sync and self._dirty)):
            return
        data, file.pending = file.pending, bytearray()
        ended = partial(self._write_ended, data, file.sequence, sync, file.finished)
        if sync or self.syncing or len(data) > _LARGEST_INLINE_WRITE:
            self._writing = True
            _write_on(self._write_thread, file.fd, data, sync, ended)
        else:
            ended(_write_out(file.fd, data, sync=False))

    def _write_ended(
        self, rest: bytearray, sequence: int, synced: bool, was_last: bool, error: OSError | None
    ) -> None:
        self._writing = False
        self._files[0].pending[:0] = rest
        if synced:
            self._heed_watchdog()
        if not isinstance(self.error, SyncError):
            self.error = error
        if self.error is None:
            self._written, self._dirty = sequence, not synced
            if synced:
                self._synced = sequence
            if was_last:
                self._close_oldest()
        elif self._files[-1].finished:
            while self._files:
                self._close_oldest()
        self._progress.set()
        self._on_progress()
        self._write()

    def _sync_ended(self, sequence: int, error: OSError | None) -> None:
        self.syncing = False
        self.slow_syncs += HOST.clock.monotonic() - self._sync_started > _SLOW_SYNC_SECONDS
        self._heed_watchdog()
        if error:
            self.error = error
        elif not isinstance(self.error, SyncError):
            self._synced = max(self._synced, sequence)
        self._progress.set()
        self._on_progress()

    def _close_oldest(self) -> None:
        watched = self._watchdog is not None
        self.stop_watching()
        # On the fsync thread, since an fsync of this descriptor may be running there.
        self._sync_thread.do(partial(_close, self._files.popleft().fd))
        if watched:
            self.sync_if_held(self._patience)
        if not self._files:
            self._write_thread.stop()
            self._sync_thread.stop()
            self._closed.set()


def _close(fd: int) -> None:
    with suppress(OSError):
        HOST.disk.close(fd)


def _write_on(
    thread: Worker, fd: int, data: bytearray, sync: bool, report: Callable[[OSError | None], object]
) -> None:
    thread.do(lambda: thread.tell(report, _write_out(fd, data, sync)))


def _write_out(fd: int, data: bytearray, sync: bool) -> OSError | None:
    """Leaves in `data` what could not be written."""
    try:
        while data:
            del data[: HOST.disk.write(fd, data)]
    except OSError as error:
        return error
    try:
        if sync:
            HOST.disk.fdatasync(fd)
    except OSError as error:
        return SyncError(*error.args)
    return None
