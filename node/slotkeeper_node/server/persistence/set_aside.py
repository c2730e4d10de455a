"""Keeps data that a full sync or a promotion is about to drop, for as long as the disk can spare the room."""

import asyncio
import errno
import logging
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, replace

from slotkeeper_node.commands.info import Fields
from slotkeeper_node.config.options.general import DIR
from slotkeeper_node.config.options.persistence import DBFILENAME
from slotkeeper_node.config.options.replication import REPLICA_SET_ASIDE
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.journal import Journal
from slotkeeper_node.host import HOST
from slotkeeper_node.persistence.aside import AsideFolder, Record
from slotkeeper_node.persistence.errors import SnapshotError
from slotkeeper_node.persistence.files import StagedFile
from slotkeeper_node.persistence.rdb import Contents
from slotkeeper_node.server.persistence.append_only import AppendOnlyFile
from slotkeeper_node.server.persistence.chores import Chores
from slotkeeper_node.server.persistence.saving import Saver
from slotkeeper_node.server.persistence.snapshots import Snapshots
from slotkeeper_node.store.database import Database
from slotkeeper_node.store.store import Store

log = logging.getLogger(__name__)

# Left free beside the room for the node to write its own files anew.
_MARGIN = 16 * 2**20
_ROOM_CHECK_SECONDS = 0.02
_REPLACING = "Replacing %d keys that may hold writes which the new primary lacks"
_DROPPED = "Dropped %d keys that may hold writes which their slots' owners lack"


class SetAside:
    def __init__(
        self,
        settings: Settings,
        store: Store,
        journal: Journal,
        snapshots: Snapshots,
        saver: Saver,
        aof: AppendOnlyFile,
        chores: Chores,
    ) -> None:
        self._settings = settings
        self._store = store
        self._journal = journal
        self._snapshots = snapshots
        self._saver = saver
        self._aof = aof
        self._chores = chores
        self._record = self._folder.read_record()
        self._kept_at_change: int | None = None
        self._review: asyncio.Task[None] | None = None
        self._keeping: set[asyncio.Task[None]] = set()
        self._turn = asyncio.Lock()
        chores.leave(self._folder.abandon)

    @property
    def _folder(self) -> AsideFolder:
        return AsideFolder(self._settings[DIR])

    def fields(self) -> Fields:
        return {f"set_aside_{name}": value for name, value in asdict(self._record).items()}

    async def keep(self) -> None:
        """Never fails: a replica that could not sync would leave its shard with one copy."""
        contents, change = self._snapshots.contents(), self._journal.change_count
        keys = sum(map(len, contents.databases))
        # A sync that fails later on is tried again, and must not wait for this each time.
        if not (keys or contents.functions) or change == self._kept_at_change:
            return
        await self._keep(keys)
        self._kept_at_change = change

    def keep_keys(self, keys: Iterable[bytes]) -> None:
        """Of the first database. They are written later, so the caller must delete them, not change them."""
        live, copy = self._store.databases[0], self._store.detached_databases()[0]
        for key in keys:
            if (value := live.get(key, touch=False)) is not None:
                copy.set(key, value, live.deadline(key))
        if len(copy):
            self._keeping.add(task := asyncio.create_task(self._keep(len(copy), copy)))
            task.add_done_callback(self._keeping.discard)
            task.add_done_callback(lambda _: self._store.clear(copy))

    async def _keep(self, keys: int, part: Database | None = None) -> None:
        """Without a `part`, all of the live data."""
        async with self._turn:
            status, size = await self._attempt(self._folder, keys, part)
            self._kept_at_change = None
            await self._note(Record(max(int(HOST.clock.time()), self._record.time + 1), status, keys, size))

    def review(self) -> None:
        idle = not (self._turn.locked() or self._aof.job.running or self._saver.job.running)
        if self._record.time and idle:
            self._review = asyncio.create_task(self._give_room_back(self._folder))

    async def _attempt(self, folder: AsideFolder, keys: int, part: Database | None) -> tuple[str, int]:
        warning = _REPLACING if part is None else _DROPPED
        if not self._settings[REPLICA_SET_ASIDE]:
            log.warning(f"{warning}. They are not kept, because replica-set-aside is no", keys)
            return "off", 0
        try:
            if part is not None or not await self._link_log(folder):
                await self._write_snapshot(folder, part)
            await self._chores.do(folder.commit)
            size = await self._chores.do(folder.size)
        except (OSError, SnapshotError) as error:
            log.warning(f"{warning}. They could not be kept: %s", keys, error)
            return "no_room" if getattr(error, "errno", 0) == errno.ENOSPC else "failed", 0
        finally:
            self._chores.leave(folder.abandon)
        log.warning(f"{warning}. They are set aside in %s", keys, folder.path)
        return "kept", size

    async def _link_log(self, folder: AsideFolder) -> bool:
        if not (self._aof.complete and await self._aof.settle()):
            return False
        try:
            await self._chores.do(folder.begin)
            await self._chores.do(folder.link, self._aof.folder)
        except OSError:
            return False  # not every file system has links
        return True

    async def _write_snapshot(self, folder: AsideFolder, part: Database | None) -> None:
        await self._chores.do(folder.begin)
        await self._snapshots.between_commands()
        staged, snapshot = StagedFile(folder.staging), None
        try:
            contents = self._snapshots.contents() if part is None else Contents([part])
            snapshot = self._snapshots.start(staged.fd, contents)
            while True:
                ended = snapshot.ended.done()
                if not await self._chores.do(self._make_room, folder):
                    raise OSError(errno.ENOSPC, "the node needs the rest of the disk")
                if ended:
                    break
                await asyncio.wait([snapshot.ended], timeout=_ROOM_CHECK_SECONDS)
            await snapshot.wait()
            await self._chores.do(staged.commit, folder.staging / self._settings[DBFILENAME])
        finally:
            if snapshot:
                snapshot.cancel()
            self._chores.leave(staged.discard)

    def _make_room(self, folder: AsideFolder) -> bool:
        """Whether the node has the room that it needs, once the kept generation has gone if it must."""
        needed = _MARGIN + (self._aof.size if self._aof.enabled else 0)
        with suppress(OSError):
            needed += HOST.disk.size(self._saver.path) if self._saver.has_save_points else 0
        if folder.free_bytes() < needed and folder.exists():
            log.warning("Removing the data that was set aside in %s: the disk is nearly full", folder.path)
            folder.remove()
        return folder.free_bytes() >= needed

    async def _give_room_back(self, folder: AsideFolder) -> None:
        async with self._turn:
            with suppress(OSError):
                await self._chores.do(self._make_room, folder)
                if self._record.status == "kept" and not await self._chores.do(folder.exists):
                    await self._note(replace(self._record, status="removed", bytes=0))

    async def _note(self, record: Record) -> None:
        self._record = record
        with suppress(OSError):
            await self._chores.do(self._folder.write_record, record)
