"""Slow work on the disk, and the record of how a kind of background job has fared."""

import asyncio
import logging
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from slotkeeper_node.host import HOST
from slotkeeper_node.persistence.errors import DataFileError, SnapshotError
from slotkeeper_node.persistence.files import StagedFile
from slotkeeper_node.persistence.snapshot import Snapshot

T = TypeVar("T")

log = logging.getLogger(__name__)

_SYNC_INTERVAL = 0.05


class Chores:
    """One thread for renames, fsyncs and deletions, so that they happen in the order they were asked for."""

    def __init__(self) -> None:
        self._thread = HOST.threads.worker("disk-chores", finish_at_exit=True)

    async def do(self, chore: Callable[..., T], *args: object) -> T:
        return await asyncio.wrap_future(self._thread.submit(chore, *args))

    def do_at_once(self, chore: Callable[..., object], *args: object) -> None:
        """Holds the event loop."""
        outcome = self._thread.submit(chore, *args)
        self._thread.join()
        outcome.result()

    def leave(self, chore: Callable[..., object], *args: object) -> None:
        """For tidying that nobody waits for."""

        def attempt() -> None:
            try:
                chore(*args)
            except (OSError, DataFileError) as error:
                log.warning("Could not tidy the data files: %s", error)

        self._thread.submit(attempt)

    async def sync_while_written(self, staged: StagedFile, snapshot: Snapshot) -> None:
        """Spares the disk's other users one long fsync at the end, and the snapshot any wait for the disk."""
        while (await asyncio.wait([snapshot.ended], timeout=_SYNC_INTERVAL))[1]:
            await self.do(staged.sync)

    async def finish(self) -> None:
        await self.do(lambda: None)


class Job:
    """Runs one save, or one rewrite, at a time."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._task: asyncio.Task[None] | None = None
        self.started = self.ended = 0.0
        self.last_seconds = -1
        self.count = 0
        self.failures_in_a_row = 0
        self.failure: str | None = None
        self.copied_bytes = 0
        self.on_outcome: list[Callable[[], object]] = []

    @property
    def running(self) -> bool:
        return self._task is not None

    @property
    def current_seconds(self) -> int:
        return int(HOST.clock.monotonic() - self.started) if self.running else -1

    def start(self, work: Coroutine[Any, Any, None], cleanup: Callable[[], object] | None = None) -> None:
        """Unlike a `finally` block, `cleanup` runs even if the work is cancelled before its first step."""
        self.started = HOST.clock.monotonic()
        self.count += 1
        self._task = asyncio.create_task(work)
        self._task.add_done_callback(self._record)
        if cleanup:
            self._task.add_done_callback(lambda _: cleanup())

    def cancel(self) -> None:
        if self._task:
            self._task.cancel()
            self._task = None

    async def wait(self) -> None:
        """Until none is running."""
        while self._task:
            await asyncio.wait([self._task])

    def succeeded(self) -> None:
        self.failure, self.failures_in_a_row = None, 0
        self._announce_outcome()

    def failed(self, error: BaseException) -> None:
        expected = isinstance(error, OSError | SnapshotError | DataFileError)
        log.warning("%s failed: %s", self._name, error, exc_info=None if expected else error)
        self.failure = getattr(error, "strerror", None) or str(error)
        self.failures_in_a_row += 1
        self.ended = HOST.clock.monotonic()
        self._announce_outcome()

    def _announce_outcome(self) -> None:
        for notify in self.on_outcome:
            notify()

    def _record(self, task: asyncio.Task[None]) -> None:
        error = None if task.cancelled() else task.exception()
        if task is self._task:
            self._task = None
            self.last_seconds = int(HOST.clock.monotonic() - self.started)
            if error:
                self.failed(error)
            elif not task.cancelled():
                log.info("%s finished in %.3f s", self._name, HOST.clock.monotonic() - self.started)
                self.succeeded()
