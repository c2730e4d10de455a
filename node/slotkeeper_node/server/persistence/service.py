"""What the rest of the node asks of persistence, and what it does at start and at shutdown."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from slotkeeper_node.commands.dump import DumpCommands
from slotkeeper_node.commands.shutdown import ShutdownRefusedError, ShutdownRequest
from slotkeeper_node.config.options import persistence as options
from slotkeeper_node.config.options.general import DIR
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.host import HOST
from slotkeeper_node.persistence.codes import Dialect
from slotkeeper_node.persistence.errors import DataFileError, RdbError
from slotkeeper_node.persistence.files import remove_abandoned
from slotkeeper_node.persistence.slices import Slices
from slotkeeper_node.replication.trail import Source, Trail
from slotkeeper_node.server.lifecycle import StartupError
from slotkeeper_node.server.persistence.admission import Admission
from slotkeeper_node.server.persistence.append_only import AppendOnlyFile
from slotkeeper_node.server.persistence.chores import Chores
from slotkeeper_node.server.persistence.loading import Loader, total_size
from slotkeeper_node.server.persistence.receiving import NowhereToKeepError, Read, ReceivedSnapshot
from slotkeeper_node.server.persistence.saving import Saver
from slotkeeper_node.server.persistence.set_aside import SetAside
from slotkeeper_node.server.persistence.snapshots import Aux, Snapshots, SnapshotStream

log = logging.getLogger(__name__)

# Files this small load in moments, so clients wait for them instead of being told to come back.
_LARGEST_AWAITED_LOAD = 256 * 1024


class Persistence:
    def __init__(
        self,
        settings: Settings,
        snapshots: Snapshots,
        loader: Loader,
        saver: Saver,
        aof: AppendOnlyFile,
        admission: Admission,
        chores: Chores,
        dumps: DumpCommands,
        aside: SetAside,
    ) -> None:
        self._settings = settings
        self._snapshots = snapshots
        self._loader = loader
        self._saver = saver
        self._aof = aof
        self._admission = admission
        self._disk_refused_snapshot = False
        self.chores = chores
        self.set_aside = aside.keep
        """To await before `adopt`, if the data holds writes that the snapshot may lack."""
        self.set_keys_aside = aside.keep_keys
        """To call before deleting keys that may be the only copies."""
        self.sync_log = aof.sync
        self.on_log_progress = aof.on_progress
        """Called when the answer of `has_synced` or `is_logging` may have changed."""
        self.until_turn = snapshots.until_turn
        """To await right before `stream_snapshot`."""
        self.prepare_restore = dumps.prepare
        """For a replayed request: a future to await first if it is a large RESTORE, or else None."""
        self.on_snapshot_read = loader.on_snapshot_read
        """Given the AUX fields of the snapshot that the node starts from, before any command is replayed."""
        self.on_forked = snapshots.on_forked
        """Told how many milliseconds each fork held the event loop."""
        self.loaded = asyncio.Event()
        self.on_files_read: list[Callable[[], object]] = []
        """Called before the append-only file is opened, or made from a snapshot."""
        self.on_loaded: list[Callable[[], object]] = []
        """Called before the first client is served."""
        self.loaded_from: str | None = None
        """`rdb`, `aof`, or None if there was no file."""

    # ---- For replication

    @property
    def trail(self) -> Trail:
        """What the loaded files say of the data's position."""
        return self._loader.trail

    @property
    def source(self) -> Source:
        if self.loaded_from == "aof":
            return Source.LOG
        return Source.MISSING_LOG if self._aof.wanted else Source.SNAPSHOT

    def stream_snapshot(
        self, aux: Aux, *, keys: bool = True, functions: bool = True, dialect: Dialect = Dialect.REDIS
    ) -> SnapshotStream:
        """The data as of this call. Raises OSError."""
        contents = replace(self._snapshots.contents(aux, keys=keys, functions=functions), dialect=dialect)
        return SnapshotStream(lambda fd: self._snapshots.start(fd, contents))

    async def receive(self, read: Read) -> ReceivedSnapshot:
        """`read` returns a snapshot's bytes and then b"". Raises RdbError. The live data is not touched."""
        snapshot = ReceivedSnapshot(self._loader, self.chores)
        # With a full disk, the only hope of a sync is that memory holds both after all.
        room = None if self._disk_refused_snapshot else self._loader.room_beside()
        needs_file = self._aof.enabled or self._saver.keeps_file or room is not None
        self._disk_refused_snapshot = False
        try:
            await snapshot.receive(read, self._settings[DIR] if needs_file else None, room)
        except NowhereToKeepError:
            self._disk_refused_snapshot = True
            raise
        return snapshot

    async def until_idle(self) -> None:
        """To await before `making_way_for`: a SAVE or a shutdown may be waiting for the old data's file."""
        while self._saver.job.running or self._aof.job.running or self._snapshots.mid_command:
            await self._saver.job.wait()
            await self._aof.job.wait()
            await self._snapshots.between_commands()

    @asynccontextmanager
    async def making_way_for(self, snapshot: ReceivedSnapshot) -> AsyncIterator[None]:
        """Drops the data and loads a snapshot that is only on disk, which the block must adopt.

        There is no way back but a restart, which finds the old files: nothing may replace them meanwhile.
        """
        absence = self._snapshots.data_absent = asyncio.get_running_loop().create_future()
        self._admission.answer_loading()
        # Those for this node's own replicas would keep the old data in memory.
        self._snapshots.cancel_all()
        try:
            await snapshot.load_from_disk()
            yield
        except (OSError, RdbError) as error:
            # The link would try again, and might resume the stream without the data.
            raise StartupError(f"the primary's snapshot cannot be read back: {error}") from None
        self._snapshots.data_absent = None
        absence.set_result(None)
        self._admission.open()

    def adopt(self, snapshot: ReceivedSnapshot) -> None:
        """The old files stay valid until the new ones are on the disk."""
        file = snapshot.adopt()
        self._saver.note_data_replaced()
        if self._aof.enabled:
            self._aof.start_from(file)
        elif file and self._saver.owed:
            self._saver.start_from(file)
        elif file:
            self.chores.leave(file.discard)

    async def until_adopted_is_saved(self) -> None:
        """To await right after `adopt`, before the primary is told: a restart must not find the old data."""
        if not self._saver.scheduled:
            await self._saver.job.wait()

    @property
    def is_logging(self) -> bool:
        return self._aof.enabled

    def checkpoint(self) -> int:
        return self._aof.checkpoint()

    def has_synced(self, checkpoint: int) -> bool:
        return self._aof.enabled and self._aof.is_durable(checkpoint)

    def insist_on_fsync(self, insist: bool) -> None:
        """Acts as `appendonly yes` with `appendfsync always` do, whatever those are set to."""
        self._aof.insist_on_fsync = insist
        self.reconfigure()

    def when_durable(self, callback: Callable[[], object]) -> None:
        """Calls back once a restart would find all that is journalled so far. With no AOF, at once."""
        self._aof.when_durable(callback)

    # ---- For the node's own life

    def remove_abandoned(self) -> None:
        """Waits for the disk. What a crash left behind may be what fills the disk."""
        for folder in (self._settings[DIR], self._settings[DIR] / self._settings[options.APPENDDIRNAME]):
            with suppress(OSError):
                remove_abandoned(folder)

    async def load(self) -> None:
        try:
            await self._load_files()
            for callback in self.on_files_read:
                callback()
            self._saver.note_saved()
            if self._aof.wanted:
                await self._aof.open()
        except (DataFileError, OSError) as error:
            raise StartupError(str(error)) from None
        self.on_snapshot_read.clear()
        self.loaded.set()
        self.reconfigure()
        for callback in self.on_loaded:
            callback()
        if self._aof.recorder:
            # A log that was cut short ends without its position.
            self._aof.recorder.write_mark()
        self._admission.open()

    def reconfigure(self, _value: object = None) -> None:
        if self.loaded.is_set():
            self._aof.reconfigure()

    def tick(self) -> None:
        if self.loaded.is_set():
            self._aof.tick()
            if not self._snapshots.data_absent:
                self._saver.tick()

    async def prepare_shutdown(self, request: ShutdownRequest) -> None:
        if not self.loaded.is_set():
            return  # the files hold more than memory does
        self._admission.hold_writes()
        problems = []
        if self._aof.enabled and not await self._aof.settle():
            problems.append(f"the append-only file ({self._aof.failure or self._aof.job.failure})")
        must_save = self._saver.has_save_points if request.save is None else request.save
        if must_save or (self._saver.owed and request.save is None):
            self._saver.job.cancel()
            if not await self._saver.save() and must_save:
                problems.append(f"the snapshot ({self._saver.job.failure})")
        await self.chores.finish()
        if problems:
            raise ShutdownRefusedError(f"Could not write {' or '.join(problems)}")

    async def _load_files(self) -> None:
        slices, started = Slices(), HOST.clock.monotonic()
        self.chores.leave(self.remove_abandoned)
        paths: list[Path]
        if self._aof.wanted and (paths := self._aof.folder.files_to_load()):
            self.loaded_from, load = "aof", partial(self._loader.load_aof, paths, slices.pause)
        elif HOST.disk.exists((paths := [self._saver.path])[0]):
            self.loaded_from, load = "rdb", partial(self._loader.load_rdb, paths[0], slices.pause)
        else:
            return
        if total_size(paths) > _LARGEST_AWAITED_LOAD or self._settings[options.KEY_LOAD_DELAY]:
            self._admission.answer_loading()
        await slices.run(load)
        log.info(
            "Loaded %d keys from %s in %.3f s",
            self._loader.keys_loaded,
            ", ".join(path.name for path in paths),
            HOST.clock.monotonic() - started,
        )
