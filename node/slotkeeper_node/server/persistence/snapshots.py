"""Takes snapshots of the node's data, for files and for replicas."""

import asyncio
import os
import time
from collections.abc import Callable, Mapping
from functools import partial
from itertools import count
from typing import Any, Protocol

from slotkeeper_node import REDIS_VERSION, __version__
from slotkeeper_node.config.options import persistence as options
from slotkeeper_node.config.options.memory import MAXMEMORY_POLICY
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.persistence.child import Child, Sink
from slotkeeper_node.persistence.errors import SnapshotError
from slotkeeper_node.persistence.rdb import Contents, Style, write_rdb
from slotkeeper_node.store.memory import used_memory
from slotkeeper_node.store.store import Store

Aux = Mapping[str, str]
Format = Callable[[Sink, Contents, Style], None]

_STREAM_CHUNK = 256 * 1024


class Libraries(Protocol):
    """The function libraries, which snapshots carry beside the keys."""

    def codes(self) -> list[bytes]: ...
    def prepare(self, codes: list[bytes]) -> Any: ...
    def install(self, staged: Any) -> object: ...


class Snapshots:
    def __init__(
        self, settings: Settings, store: Store, dispatcher: Dispatcher, libraries: Libraries
    ) -> None:
        self._settings = settings
        self._store = store
        self._dispatcher = dispatcher
        self._libraries = libraries
        # Asked for the AUX fields of each snapshot that is kept on disk.
        self.aux_sources: list[Callable[[], Aux]] = []
        self.children: set[Child] = set()
        self.fork_count = 0
        self.latest_fork_seconds = 0.0
        self.on_forked: list[Callable[[int], object]] = []

    @property
    def mid_command(self) -> bool:
        return self._dispatcher.busy is not None

    async def between_commands(self) -> None:
        """Waits out a script that has paused halfway."""
        while busy := self._dispatcher.busy:
            await asyncio.shield(busy)

    def contents(self, aux: Aux | None = None, *, keys: bool = True, functions: bool = True) -> Contents:
        """The live data. Without `aux`, the fields come from `aux_sources`."""
        self._dispatcher.journal.flush()
        fields = {
            "redis-ver": REDIS_VERSION,
            "slotkeeper-ver": __version__,
            "redis-bits": "64",
            "ctime": str(int(time.time())),
            "used-mem": str(used_memory()),
            "aof-base": "0",
        }
        for extra in [aux] if aux is not None else [source() for source in self.aux_sources]:
            fields.update(extra)
        codes = self._libraries.codes() if functions else []
        return Contents(self._store.databases if keys else (), codes, fields)

    def style(self) -> Style:
        return Style(
            compress=self._settings[options.RDB_COMPRESSION],
            checksum=self._settings[options.RDB_CHECKSUM],
            with_use=self._settings[MAXMEMORY_POLICY].endswith(("lru", "lfu")),
            after_each_key=delay_for_tests(self._settings[options.RDB_KEY_SAVE_DELAY]),
        )

    def fork(self, fd: int, contents: Contents, write: Format = write_rdb) -> Child:
        """Writes `contents`, as they are at this moment, from another process."""
        started, style = time.monotonic(), self.style()
        child = Child(fd, lambda sink: write(sink, contents, style))
        self.latest_fork_seconds = time.monotonic() - started
        self.fork_count += 1
        self.children.add(child)
        self._store.access.stamps_frozen = True
        child.ended.add_done_callback(partial(self._forget, child))
        for callback in self.on_forked:
            callback(int(self.latest_fork_seconds * 1000))
        return child

    def stop_children(self) -> None:
        for child in self.children:
            child.cancel()

    def _forget(self, child: Child, _: object) -> None:
        self.children.discard(child)
        self._store.access.stamps_frozen = bool(self.children)


class SnapshotStream:
    """A snapshot's bytes. Its process waits while they are not read."""

    def __init__(self, start: Callable[[int], Child]) -> None:
        read_end, write_end = os.pipe()
        self._pipe = os.fdopen(read_end, "rb", buffering=0)
        try:
            self._child = start(write_end)
        except OSError:
            self._pipe.close()
            raise
        finally:
            os.close(write_end)
        os.set_blocking(read_end, False)
        self._readable = asyncio.Event()
        self._loop = asyncio.get_running_loop()

    async def read(self) -> bytes:
        """The next bytes. At the end that is b"", or SnapshotError if the snapshot is not whole."""
        while not self._pipe.closed:
            await self._until_readable()
            if not self._pipe.closed and (data := self._pipe.read(_STREAM_CHUNK)) is not None:
                if data:
                    return data
                await self._child.wait()
                return b""
        raise SnapshotError("it was cancelled")

    def close(self) -> None:
        if not self._pipe.closed:
            self._loop.remove_reader(self._pipe.fileno())
            self._child.cancel()
            self._pipe.close()
            self._readable.set()

    async def _until_readable(self) -> None:
        self._readable.clear()
        self._loop.add_reader(self._pipe.fileno(), self._readable.set)
        try:
            await self._readable.wait()
        finally:
            if not self._pipe.closed:
                self._loop.remove_reader(self._pipe.fileno())


def delay_for_tests(
    microseconds: int, then: Callable[[], object] = lambda: None
) -> Callable[[], None] | None:
    """What the hidden options rdb-key-save-delay and key-load-delay do after each key."""
    calls = count()

    def delay() -> None:
        if microseconds > 0 or next(calls) % -microseconds == 0:
            time.sleep(max(microseconds, 1) / 1e6)
        then()

    return delay if microseconds else None
