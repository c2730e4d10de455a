"""Takes in a snapshot from a primary, beside the live data."""

import logging
from collections.abc import Awaitable, Callable
from pathlib import Path

from slotkeeper_node.persistence.errors import RdbError
from slotkeeper_node.persistence.files import StagedFile
from slotkeeper_node.persistence.reader import Reader
from slotkeeper_node.persistence.slices import Slices
from slotkeeper_node.server.persistence.chores import Chores
from slotkeeper_node.server.persistence.loading import Detached, Loader

Read = Callable[[], Awaitable[bytes]]

log = logging.getLogger(__name__)


class ReceivedSnapshot:
    """Its bytes are kept in a file as they arrive, which spares the node a snapshot of its own afterwards."""

    def __init__(self, loader: Loader, chores: Chores) -> None:
        self._loader = loader
        self._chores = chores
        self._detached: Detached | None = None
        self._file: StagedFile | None = None
        self._size = 0
        self.aux: dict[str, str] = {}

    async def receive(self, read: Read, keep_in: Path | None) -> None:
        slices = Slices()
        reader = Reader(b"", lambda: slices.wait(self._next_chunk(read)), slices.pause)
        try:
            self._file = StagedFile(keep_in) if keep_in else None
        except OSError as error:
            self._stop_keeping(error)
        self._loader.arriving += 1
        try:
            self._detached = await slices.run(lambda: self._loader.read(reader, slices.pause))
            if await read() or reader.offset != self._size:
                raise RdbError("more data follows the snapshot", reader.offset)
        except BaseException:
            self.discard()
            raise
        finally:
            self._loader.arriving -= 1
        self.aux = self._detached.contents.aux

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
        self._detached = self._file = None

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
