"""Keeps the append-only file: turns it on and off, forces it to disk, and rewrites it."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable

from slotkeeper_node.config.options import persistence as options
from slotkeeper_node.config.options.general import DIR, HZ
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.journal import Journal
from slotkeeper_node.dispatch.outbox import Outbox
from slotkeeper_node.host import HOST
from slotkeeper_node.persistence.aof.commands import write_as_commands
from slotkeeper_node.persistence.aof.folder import AofFolder
from slotkeeper_node.persistence.aof.log import AppendLog, SyncError
from slotkeeper_node.persistence.aof.manifest import Part
from slotkeeper_node.persistence.child import Sink
from slotkeeper_node.persistence.errors import DataFileError
from slotkeeper_node.persistence.files import StagedFile
from slotkeeper_node.persistence.rdb import Contents, Style, write_rdb
from slotkeeper_node.persistence.schedule import has_outgrown_base, rest_before_rewrite
from slotkeeper_node.replication.trail import epilogue
from slotkeeper_node.server.persistence.chores import Chores, Job
from slotkeeper_node.server.persistence.recorder import Recorder
from slotkeeper_node.server.persistence.snapshots import Snapshots

log = logging.getLogger(__name__)

# A replica cannot refuse writes. Past this, what a full disk would not take is left to a rewrite.
_MOST_UNWRITTEN_BYTES = 64 * 2**20
_FAILURE_CHECK_SECONDS = 0.1


class AppendOnlyFile:
    def __init__(
        self,
        settings: Settings,
        journal: Journal,
        outbox: Outbox,
        snapshots: Snapshots,
        chores: Chores,
        mark: Callable[[], bytes],
    ) -> None:
        """`mark` gives the annotations that follow each batch."""
        self._settings = settings
        self._journal = journal
        self._outbox = outbox
        self._snapshots = snapshots
        self._chores = chores
        self.job = Job("The rewrite of the append-only file")
        self._mark = mark
        self.insist_on_fsync = False
        self.scheduled = False
        self.enabled = False
        # Whether the manifest's files, with what is being recorded, add up to the data.
        self.complete = False
        self.recorder: Recorder | None = None
        self.base_size = 0
        self._size_before_recording = 0
        self._folder: AofFolder | None = None
        self._breakage: str | None = None
        self._last_sync = 0.0
        self._waiters: deque[tuple[int, Callable[[], object]]] = deque()
        self._closing: set[asyncio.Task[None]] = set()
        self.on_progress: list[Callable[[], object]] = []

    @property
    def wanted(self) -> bool:
        return self._settings[options.APPENDONLY] or self.insist_on_fsync

    @property
    def folder(self) -> AofFolder:
        path = self._settings[DIR] / self._settings[options.APPENDDIRNAME]
        if self._folder is None or self._folder.path != path:
            self._folder = AofFolder(path, self._settings[options.APPENDFILENAME])
        return self._folder

    @property
    def size(self) -> int:
        return self._size_before_recording + (self.recorder.size if self.recorder else 0)

    @property
    def failure(self) -> str | None:
        """Why writes cannot be logged now."""
        error = self.recorder.log.error if self.recorder else None
        return error.strerror if error else self._breakage

    @property
    def is_current(self) -> bool:
        """Whether the files hold every write, and are not about to be replaced."""
        written = self.recorder is not None and self.recorder.log.written == self._journal.sequence
        return written and self.complete and not self.job.running

    async def open(self) -> None:
        """Goes on with the files that were just loaded, or makes the first ones."""
        self.enabled = True
        folder = self.folder
        await self._chores.do(folder.upgrade)
        if not folder.manifest.parts:
            self.job.start(self._rewrite())
            await self.job.wait()
            self.job.count = 0
            if self.job.failure is not None:
                raise DataFileError(f"{folder.path}: {self.job.failure}")
            return
        if not folder.manifest.increments:
            increment, fd = folder.new_increment()
            HOST.disk.close(fd)
            await self._chores.do(folder.add_increment, increment)
        # What a crashed node wrote last, or a cut that loading made, may not be on the disk yet.
        await self._chores.do(folder.sync_parts)
        self._record_into(folder.open_for_append(folder.manifest.increments[-1]))
        self._note_complete(folder)

    def reconfigure(self) -> None:
        """Follows the settings. Only called once loading is over."""
        moved = self._folder is not None and self._folder.path.parent != self._settings[DIR]
        if self.wanted != self.enabled or (moved and self.enabled):
            self.enabled, self._breakage = self.wanted, None
            self._abandon()
            if self.enabled:
                self.rewrite()
        if self.recorder:
            self._tune(self.recorder)
        if self.complete:
            self._remove_history(self.folder)
        self._progressed()

    def rewrite(self) -> None:
        self.scheduled = False
        self.job.start(self._rewrite())

    def start_from(self, staged: StagedFile | None) -> None:
        """The data was replaced. `staged` holds a snapshot of the new data, if one was kept."""
        self._abandon()
        if staged:
            try:
                increment, fd = self.folder.new_increment()
            except OSError:
                self._chores.leave(staged.discard)
            else:
                self._record_into(fd)
                self.job.start(
                    self._rebase_on(self.folder, staged, increment),
                    lambda: self._chores.leave(staged.discard),
                )
                return
        self.rewrite()

    def checkpoint(self) -> int:
        return self._journal.sequence

    def is_durable(self, sequence: int) -> bool:
        if self.recorder is None or not self.complete:
            return not self.enabled
        return self.recorder.log.synced >= sequence

    def when_durable(self, callback: Callable[[], object]) -> None:
        self._waiters.append((self._journal.sequence, callback))
        self._journal.flush()
        self._progressed()

    async def sync(self) -> None:
        """Returns when `when_durable` would call back. Raises OSError if the log fails first."""
        durable: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self.when_durable(lambda: durable.set_result(None))
        while not durable.done():
            if failure := self.failure or (None if self.complete else self.job.failure):
                raise OSError(f"the append-only file is behind ({failure})")
            await asyncio.wait([durable], timeout=_FAILURE_CHECK_SECONDS)

    async def settle(self) -> bool:
        """Gets everything onto the disk, with the position mark last. False if that fails."""
        if self.recorder:
            self.recorder.log.retry()
        if not self.complete and not self.job.running:
            self.rewrite()
        while self.enabled and not self.complete and self.job.running:
            await self.job.wait()
        if self.recorder and self.complete:
            self.recorder.write_mark()
            await self.recorder.log.settle()
        return self.complete and self.failure is None

    def tick(self) -> None:
        now = HOST.clock.monotonic()
        if self.recorder:
            self.recorder.log.retry()
            self._sync_each_second(self.recorder.log, now)
            self._give_up_if_broken(self.recorder)
        if not self.job.running and not self._snapshots.running and (self.scheduled or self._is_due(now)):
            self.rewrite()

    def _sync_each_second(self, file: AppendLog, now: float) -> None:
        spared = bool(self._snapshots.running) and self._settings[options.NO_APPENDFSYNC_ON_REWRITE]
        if spared or self._settings[options.APPENDFSYNC] != "everysec":
            file.stop_watching()
            if file.sync_every_write:
                file.sync()  # what was written under an earlier policy
            return
        file.sync_if_held(1 / self._settings[HZ])
        if now - self._last_sync >= 1 and file.sync():
            self._last_sync = now

    def _is_due(self, now: float) -> bool:
        rest = rest_before_rewrite(self.job.failures_in_a_row, complete=self.complete)
        if not self.enabled or now - self.job.ended < rest:
            return False
        outgrown = has_outgrown_base(self._settings, self.size, self.base_size)
        return not self.complete or (outgrown and self.failure is None)

    def _give_up_if_broken(self, recorder: Recorder) -> None:
        error = recorder.log.error
        if error and (isinstance(error, SyncError) or recorder.log.pending_bytes > _MOST_UNWRITTEN_BYTES):
            log.warning("The append-only file will be written anew: %s", error.strerror)
            self._breakage = error.strerror
            self._abandon()

    def _abandon(self) -> None:
        """From here on, the files on disk are an older state of the data."""
        self.job.cancel()
        self.complete = False
        self._stop_recording()

    def _stop_recording(self) -> None:
        if recorder := self.recorder:
            self.recorder = None
            self._closing.add(closing := recorder.stop())
            closing.add_done_callback(self._closing.discard)

    async def _rewrite(self) -> None:
        folder = self.folder
        await self._chores.do(folder.create)
        staged, increment, snapshot = StagedFile(folder.path), None, None
        try:
            if self.enabled:
                increment = await self._next_increment(folder)
            else:
                await self._snapshots.until_turn()
            as_rdb = self._settings[options.AOF_USE_RDB_PREAMBLE] or self.insist_on_fsync
            contents = self._snapshots.contents()
            contents.aux["aof-base"] = "1"
            snapshot = self._snapshots.start(staged.fd, contents, write_rdb if as_rdb else _write_commands)
            if self._settings[options.AOF_REWRITE_INCREMENTAL_FSYNC]:
                await self._chores.sync_while_written(staged, snapshot)
            await snapshot.wait()
            self.job.copied_bytes = snapshot.copied_bytes
            await self._rebase_on(folder, staged, increment, "rdb" if as_rdb else "aof")
        finally:
            if snapshot:
                snapshot.cancel()
            self._chores.leave(staged.discard)
            if increment:
                self._chores.leave(folder.remove_unlisted, increment)

    async def _next_increment(self, folder: AofFolder) -> Part:
        """Sends writes to a new file from the moment that this returns."""
        if not self.complete:
            self._stop_recording()
        increment, fd = folder.new_increment()
        try:
            if self.recorder:
                await self._chores.do(folder.add_increment, increment)
                # Replies wait while the old file gets its last fsync, so leave little for that one to do.
                await self.recorder.log.settle()
            await self._snapshots.until_turn()
        except BaseException:
            HOST.disk.close(fd)
            self._chores.leave(folder.remove_unlisted, increment)
            raise
        if self.recorder:
            self.recorder.continue_in(fd)
        else:
            self._record_into(fd)
        return increment

    async def _rebase_on(
        self, folder: AofFolder, staged: StagedFile, increment: Part | None, suffix: str = "rdb"
    ) -> None:
        await self._chores.do(folder.rebase, staged, suffix, increment)
        self._note_complete(folder)

    def _note_complete(self, folder: AofFolder) -> None:
        self.complete, self._breakage = self.enabled, None
        self.base_size = folder.size_of(*folder.manifest.parts)
        self._size_before_recording = self.base_size - (self.recorder.size if self.recorder else 0)
        self._remove_history(folder)
        self._progressed()

    def _remove_history(self, folder: AofFolder) -> None:
        if not self._settings[options.AOF_DISABLE_AUTO_GC]:
            self._chores.leave(folder.remove_history)

    def _record_into(self, fd: int) -> None:
        self.recorder = Recorder(self._journal, self._outbox, fd, self._mark, self._progressed)
        self._tune(self.recorder)
        self._sync_each_second(self.recorder.log, HOST.clock.monotonic())

    def _tune(self, recorder: Recorder) -> None:
        recorder.timestamps = self._settings[options.AOF_TIMESTAMP_ENABLED]
        recorder.log.sync_every_write = (
            self.insist_on_fsync or self._settings[options.APPENDFSYNC] == "always"
        )

    def _progressed(self) -> None:
        for notify in self.on_progress:
            notify()
        while self._waiters and self.is_durable(self._waiters[0][0]):
            self._waiters.popleft()[1]()
        if self._waiters and self.recorder:
            self.recorder.log.sync()


def _write_commands(sink: Sink, contents: Contents, style: Style) -> None:
    write_as_commands(sink, contents, style)
    sink(epilogue(contents.aux))
