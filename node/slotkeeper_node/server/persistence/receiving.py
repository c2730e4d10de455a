"""Takes in a snapshot from a primary, beside the live data.

One that memory cannot hold there is read to its end all the same, and its keys are dropped as they come.
Their fingerprints stay, to show a key that comes twice. So it has proved good, and is whole on the disk,
before the live data has to make way.
"""

import logging
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import BinaryIO

from slotkeeper_node.host import HOST
from slotkeeper_node.persistence.errors import RdbError
from slotkeeper_node.persistence.files import StagedFile
from slotkeeper_node.persistence.fingerprints import Fingerprints
from slotkeeper_node.persistence.rdb import Contents
from slotkeeper_node.persistence.reader import Reader
from slotkeeper_node.persistence.slices import Slices
from slotkeeper_node.server.persistence.chores import Chores
from slotkeeper_node.server.persistence.loading import Detached, Loader, Progress
from slotkeeper_node.store.memory import used_memory

Read = Callable[[], Awaitable[bytes]]

log = logging.getLogger(__name__)

_BYTES_BETWEEN_DROPS = 2**20
_BYTES_PER_READ = 2**20


class NowhereToKeepError(OSError):
    """Neither memory nor the disk has the snapshot."""


class ReceivedSnapshot:
    """Its bytes are kept in a file as they arrive, which spares the node a snapshot of its own afterwards."""

    def __init__(self, loader: Loader, chores: Chores) -> None:
        self._loader = loader
        self._chores = chores
        self._detached: Detached | None = None
        self._file: StagedFile | None = None
        self._reopened: BinaryIO | None = None
        self._size = 0
        self._room: int | None = None
        self.aux: dict[str, str] = {}
        self.only_on_disk = False

    async def receive(self, read: Read, keep_in: Path | None, room: int | None) -> None:
        """`room` is the `used_memory` past which its keys are left to the file."""
        slices, contents, self._room = Slices(), self._loader.blank(), room
        dropped = Fingerprints(slices.pause)

        def pause() -> None:
            self._keep_within_room(contents, dropped, slices)
            slices.pause()

        def check() -> Detached:
            self._keep_within_room(contents, dropped, slices)
            self._detached = self._loader.read(reader, slices.pause, contents)
            if self.only_on_disk:
                dropped.take(contents.databases)
                if dropped.any_repeats():
                    raise RdbError("a key appears twice")
            return self._detached

        reader = Reader(b"", lambda: slices.wait(self._next_chunk(read)), pause)
        try:
            self._file = StagedFile(keep_in) if keep_in else None
        except OSError as error:
            self._stop_keeping(error)
        self._loader.arriving += 1
        try:
            self._detached = await slices.run(check)
            if await read() or reader.offset != self._size:
                raise RdbError("more data follows the snapshot", reader.offset)
            if self._file and self.only_on_disk:
                # Now, while a failure costs nothing but another attempt.
                self._reopened = HOST.disk.reader(self._file.path)
        except BaseException:
            self.discard()
            raise
        finally:
            self._loader.arriving -= 1
        self.aux = self._detached.contents.aux

    async def load_from_disk(self) -> None:
        """Drops the live data first. Raises OSError and RdbError."""
        assert self._detached
        assert self._reopened
        slices, file = Slices(), self._reopened
        reader = Reader(b"", lambda: slices.wait(self._chores.do(file.read, _BYTES_PER_READ)), slices.pause)
        self._loader.discard(self._detached.contents)
        progress = self._loader.progress = Progress(self._size, file=file)
        with file:
            try:
                self._detached = await slices.run(lambda: self._loader.read_instead(reader, slices.pause))
            finally:
                progress.file = None

    def adopt(self) -> StagedFile | None:
        """Makes it the live data, and hands over its file."""
        if self._detached is None:
            raise ValueError("the snapshot has already been adopted or discarded")
        self._loader.adopt(self._detached)
        file, self._file, self._detached = self._file, None, None
        return file

    def discard(self) -> None:
        if self._detached:
            self._loader.discard(self._detached.contents)
        if self._file:
            self._chores.leave(self._file.discard)
        if self._reopened:
            self._chores.leave(self._reopened.close)
        self._detached = self._file = self._reopened = None

    def _keep_within_room(self, contents: Contents, dropped: Fingerprints, slices: Slices) -> None:
        if self._file and self._room is not None and used_memory() > self._room:
            if not self.only_on_disk:
                log.info("The primary's snapshot does not fit beside the data: receiving it to disk first")
            self.only_on_disk = True
            dropped.take(contents.databases)
            self._loader.discard(contents)
            self._loader.free_discarded(slices.pause)
            self._room = used_memory() + _BYTES_BETWEEN_DROPS

    async def _next_chunk(self, read: Read) -> bytes:
        chunk = bytes(await read())
        self._size += len(chunk)
        if self._file:
            try:
                await self._chores.do(self._file.write, chunk)
            except OSError as error:
                self._stop_keeping(error)
        return chunk

    def _stop_keeping(self, error: OSError) -> None:
        log.warning("Cannot keep the primary's snapshot on disk: %s", error)
        if self._file:
            self._chores.leave(self._file.discard)
        self._file = None
        if self.only_on_disk:
            raise NowhereToKeepError("its snapshot fits neither in memory nor on the disk")
