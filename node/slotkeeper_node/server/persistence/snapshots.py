"""Takes snapshots of the node's data, for files and for replicas."""

import asyncio
import contextlib
from collections.abc import Callable, Mapping
from itertools import count
from typing import Any, Protocol

from slotkeeper_node import REDIS_VERSION, __version__
from slotkeeper_node.config.options import persistence as options
from slotkeeper_node.config.options.memory import MAXMEMORY_POLICY
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.host import HOST
from slotkeeper_node.persistence.child import Child, Produce, Sink
from slotkeeper_node.persistence.errors import SnapshotError
from slotkeeper_node.persistence.rdb import Contents, Style, write_rdb
from slotkeeper_node.persistence.snapshot import Snapshot
from slotkeeper_node.persistence.walk import Walk
from slotkeeper_node.server.persistence.room import has_room_to_fork
from slotkeeper_node.store.memory import used_memory
from slotkeeper_node.store.store import Store

Aux = Mapping[str, str]
Format = Callable[[Sink, Contents, Style], None]

_STREAM_CHUNK = 1024 * 1024


class Libraries(Protocol):
    """The function libraries, which snapshots carry beside the keys."""

    def codes(self) -> list[bytes]: ...
    def prepare(self, codes: list[bytes]) -> Any: ...
    def install(self, staged: Any) -> object: ...
    def add(self, codes: list[bytes], *, replace: bool, hurried: bool) -> object: ...


class Snapshots:
    def __init__(
        self,
        settings: Settings,
        store: Store,
        dispatcher: Dispatcher,
        libraries: Libraries,
        own_aux: Callable[[], Aux],
    ) -> None:
        """`own_aux` gives the AUX fields of each snapshot that is kept on disk."""
        self._settings = settings
        self._store = store
        self._dispatcher = dispatcher
        self._libraries = libraries
        self._own_aux = own_aux
        self.running: list[Snapshot] = []
        self.fork_count = 0
        self.latest_fork_seconds = 0.0
        self.on_forked: list[Callable[[int], object]] = []
        self.data_absent: asyncio.Future[None] | None = None
        """While a full sync has dropped the data and not replaced it yet."""

    @property
    def mid_command(self) -> bool:
        return (self._dispatcher.busy or self.data_absent) is not None

    async def between_commands(self) -> None:
        """Waits out a script that has paused halfway, and a time without the data."""
        while busy := self._dispatcher.busy or self.data_absent:
            await asyncio.shield(busy)

    async def until_turn(self) -> None:
        """Likewise, and waits out other snapshots if memory is short: those that overlap are forked."""
        await self.between_commands()
        while (others := self._unfinished()) and not has_room_to_fork():
            await asyncio.wait([others[0].ended])
            await self.between_commands()

    def contents(self, aux: Aux | None = None, *, keys: bool = True, functions: bool = True) -> Contents:
        """The live data. Without `aux`, the fields are those of a snapshot for this node's own disk."""
        self._dispatcher.journal.flush()
        fields = {
            "redis-ver": REDIS_VERSION,
            "slotkeeper-ver": __version__,
            "redis-bits": "64",
            "ctime": str(int(HOST.clock.time())),
            "used-mem": str(used_memory()),
            "aof-base": "0",
        }
        fields.update(self._own_aux() if aux is None else aux)
        codes = self._libraries.codes() if functions else []
        return Contents(self._store.databases if keys else (), codes, fields)

    def style(self) -> Style:
        return Style(
            compress=self._settings[options.RDB_COMPRESSION],
            checksum=self._settings[options.RDB_CHECKSUM],
            with_use=self._settings[MAXMEMORY_POLICY].endswith(("lru", "lfu")),
            after_each_key=delay_for_tests(self._settings[options.RDB_KEY_SAVE_DELAY]),
        )

    def start(self, fd: int, contents: Contents, write: Format = write_rdb) -> Snapshot:
        """Writes `contents`, as they are at this moment, in the background. Raises OSError."""
        style, others = self.style(), self._unfinished()
        walkable = write is write_rdb and not style.after_each_key
        if walkable and self._settings[options.SNAPSHOT_METHOD] == "walk" and not others:
            walk = Walk(fd, contents, style, self._fork, lambda: self._dispatcher.commands_processed)
            self._track(walk)
            return walk
        # A walk marks every key, which beside a forked process would copy every page.
        for other in others:
            if isinstance(other, Walk):
                other.hand_over()
        child = self._fork(fd, lambda sink: write(sink, contents, style))
        child.key_count = sum(map(len, contents.databases))
        child.release()
        return child

    def cancel_all(self) -> None:
        for snapshot in self.running:
            snapshot.cancel()

    def _unfinished(self) -> list[Snapshot]:
        return [snapshot for snapshot in self.running if not snapshot.ended.done()]

    def _fork(self, fd: int, produce: Produce) -> Child:
        started = HOST.clock.monotonic()
        child = Child(fd, produce)
        self.latest_fork_seconds = HOST.clock.monotonic() - started
        self.fork_count += 1
        self._track(child)
        self._store.access.stamps_frozen = True
        for callback in self.on_forked:
            callback(int(self.latest_fork_seconds * 1000))
        return child

    def _track(self, snapshot: Snapshot) -> None:
        self.running.append(snapshot)
        snapshot.ended.add_done_callback(lambda _: self._forget(snapshot))

    def _forget(self, snapshot: Snapshot) -> None:
        self.running.remove(snapshot)
        self._store.access.stamps_frozen = any(isinstance(other, Child) for other in self.running)


class SnapshotStream:
    """A snapshot's bytes. It waits while they are not read."""

    def __init__(self, start: Callable[[int], Snapshot]) -> None:
        # A busy loop reads once in a long turn, so the pipe is a large one.
        self._pipe, write_end = HOST.disk.pipe(_STREAM_CHUNK)
        try:
            self._snapshot = start(write_end)
        except OSError:
            HOST.disk.close(self._pipe)
            raise
        finally:
            HOST.disk.close(write_end)
        self._open = True
        self._readable = asyncio.Event()
        self._loop = asyncio.get_running_loop()

    async def read(self) -> bytes:
        """The next bytes. At the end that is b"", or SnapshotError if the snapshot is not whole."""
        while self._open and await self._until_readable():
            with contextlib.suppress(BlockingIOError):
                if not (data := HOST.disk.read(self._pipe, _STREAM_CHUNK)):
                    await self._snapshot.wait()
                return data
        raise SnapshotError("it was cancelled")

    def close(self) -> None:
        if self._open:
            self._open = False
            self._loop.remove_reader(self._pipe)
            self._snapshot.cancel()
            HOST.disk.close(self._pipe)
            self._readable.set()

    async def _until_readable(self) -> bool:
        """False if it was closed meanwhile."""
        self._readable.clear()
        self._loop.add_reader(self._pipe, self._readable.set)
        try:
            await self._readable.wait()
        finally:
            if self._open:
                self._loop.remove_reader(self._pipe)
        return self._open


def delay_for_tests(
    microseconds: int, then: Callable[[], object] = lambda: None
) -> Callable[[], None] | None:
    """What the hidden options rdb-key-save-delay and key-load-delay do after each key."""
    calls = count()

    def delay() -> None:
        if microseconds > 0 or next(calls) % -microseconds == 0:
            HOST.clock.sleep(max(microseconds, 1) / 1e6)
        then()

    return delay if microseconds else None
