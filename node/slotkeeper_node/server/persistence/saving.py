"""Keeps the snapshot file: on request, at the save points, and at shutdown."""

import logging
from pathlib import Path

from slotkeeper_node.config.options import persistence as options
from slotkeeper_node.config.options.general import DIR
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.flags import Origin
from slotkeeper_node.dispatch.journal import Journal
from slotkeeper_node.host import HOST
from slotkeeper_node.persistence.files import StagedFile
from slotkeeper_node.persistence.rdb import Contents, Style, write_rdb
from slotkeeper_node.persistence.schedule import may_retry_save, save_point_reached
from slotkeeper_node.persistence.snapshot import Snapshot
from slotkeeper_node.server.persistence.chores import Chores, Job
from slotkeeper_node.server.persistence.snapshots import Snapshots

log = logging.getLogger(__name__)


class Saver:
    def __init__(self, settings: Settings, journal: Journal, snapshots: Snapshots, chores: Chores) -> None:
        self._settings = settings
        self._journal = journal
        self._snapshots = snapshots
        self._chores = chores
        self.job = Job("The snapshot")
        self.scheduled = False
        self.owed = False
        """The file holds data that a full sync has replaced, so it is written even with no save point."""
        self.last_saved = HOST.clock.time()
        self._saved_change_count = self._saves = 0

    @property
    def path(self) -> Path:
        return self._settings[DIR] / self._settings[options.DBFILENAME]

    @property
    def has_save_points(self) -> bool:
        return bool(self._settings[options.SAVE])

    @property
    def keeps_file(self) -> bool:
        """A file that SAVE left counts too, since the next start would load it."""
        return self.has_save_points or self.job.running or HOST.disk.exists(self.path)

    @property
    def unsaved_changes(self) -> int:
        return self._journal.change_count - self._saved_change_count

    @property
    def blocks_writes(self) -> bool:
        stops = self._settings[options.STOP_WRITES_ON_BGSAVE_ERROR]
        return stops and self.has_save_points and self.job.failure is not None

    def note_saved(self, change_count: int | None = None) -> None:
        self._saved_change_count = self._journal.change_count if change_count is None else change_count
        self._saves += 1
        self.owed = False
        self.last_saved = HOST.clock.time()

    def start(self) -> None:
        """Snapshots this moment. `job` tells how it goes."""
        self.scheduled = False
        staged = None
        try:
            staged = StagedFile(self.path.parent)
            snapshot = self._snapshots.start(staged.fd, self._snapshots.contents())
        except OSError as error:
            if staged:
                staged.discard()
            self.job.failed(error)
        else:
            self._keep(staged, snapshot)

    async def save(self) -> bool:
        """True once the data as of now, or later, is on the disk."""
        while True:
            while self.job.running or self._snapshots.mid_command:
                await self.job.wait()
                await self._snapshots.between_commands()
            saves = self._saves
            self.start()
            await self.job.wait()
            # Otherwise FLUSHALL or a full sync has cancelled it.
            if self.job.failure is not None or self._saves > saves:
                return self.job.failure is None

    def save_at_once(self) -> None:
        """Holds the event loop. Raises OSError."""
        self.job.cancel()
        self._chores.do_at_once(_write_file, self.path, self._snapshots.contents(), self._snapshots.style())
        self.note_saved()
        self.job.succeeded()

    def forget_keys(self) -> None:
        """Once FLUSHALL has answered, a crash must not bring the old keys back."""
        if (author := self._journal.author) and author.origin is Origin.LOG:
            return
        self.job.cancel()
        if self.has_save_points:
            try:
                self.save_at_once()
            except OSError as error:
                log.warning("%s still holds the keys from before FLUSHALL: %s", self.path, error)

    def note_data_replaced(self) -> None:
        self.owed = self.keeps_file
        self.scheduled |= self.owed
        self.job.cancel()

    def start_from(self, staged: StagedFile) -> None:
        """Keeps a file that holds exactly the present data."""
        self.job.cancel()
        self.scheduled = False
        self._keep(staged, None)

    def tick(self) -> None:
        if not self.job.running and not self._snapshots.running and (self.scheduled or self._is_due()):
            self.start()

    def _is_due(self) -> bool:
        if self.job.failure is not None:
            return may_retry_save(self._settings, HOST.clock.monotonic() - self.job.ended, owed=self.owed)
        return save_point_reached(self._settings, HOST.clock.time() - self.last_saved, self.unsaved_changes)

    def _keep(self, staged: StagedFile, snapshot: Snapshot | None) -> None:
        path, change_count = self.path, self._journal.change_count

        async def finish() -> None:
            if snapshot:
                if self._settings[options.RDB_SAVE_INCREMENTAL_FSYNC]:
                    await self._chores.sync_while_written(staged, snapshot)
                await snapshot.wait()
                self.job.copied_bytes = snapshot.copied_bytes
            await self._chores.do(staged.commit, path)
            self.note_saved(change_count)

        def clean_up() -> None:
            if snapshot:
                snapshot.cancel()
            self._chores.leave(staged.discard)

        self.job.start(finish(), clean_up)


def _write_file(path: Path, contents: Contents, style: Style) -> None:
    staged = StagedFile(path.parent)
    try:
        write_rdb(staged.write, contents, style)
        staged.commit(path)
    finally:
        staged.discard()
