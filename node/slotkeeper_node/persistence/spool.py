"""Writes to a file or pipe from a thread, so that a slow disk or reader holds up nothing else."""

import asyncio
import contextlib
import os
import threading
from queue import SimpleQueue

from slotkeeper_node.persistence.errors import reason_of
from slotkeeper_node.persistence.files import write_all

# The thread may wait long for the interpreter's lock, so it takes many pieces each time that it has it.
_MOST_PIECES_AT_ONCE = 32
_END = b""


class Spool:
    def __init__(self, fd: int) -> None:
        """The caller may close its `fd` at once."""
        self._loop = asyncio.get_running_loop()
        # Resolves once nothing more will be written: to None, or to the reason for failure.
        self.ended: asyncio.Future[str | None] = self._loop.create_future()
        self._pieces: SimpleQueue[bytes] = SimpleQueue()
        self._given = self._written = 0
        self._abandoned = False
        # Open until `ended` has resolved.
        self.fd = os.dup(fd)
        try:
            threading.Thread(target=self._run, name="spool", daemon=True).start()
        except RuntimeError as error:
            os.close(self.fd)
            raise OSError(str(error)) from None

    @property
    def backlog(self) -> int:
        return self._given - self._written

    def put(self, piece: bytes) -> None:
        self._given += len(piece)
        self._pieces.put(piece)

    def close(self) -> None:
        """What it was given is still written."""
        self._pieces.put(_END)

    def abandon(self) -> None:
        self._abandoned = True
        self.close()

    def _run(self) -> None:
        failure = None
        try:
            self._write_until_closed()
        except (OSError, MemoryError) as error:
            failure = reason_of(error)
        with contextlib.suppress(RuntimeError):  # the node is exiting
            self._loop.call_soon_threadsafe(self._end, failure)

    def _write_until_closed(self) -> None:
        while not self._abandoned:
            batch = [self._pieces.get()]
            while len(batch) < _MOST_PIECES_AT_ONCE and not self._pieces.empty():
                batch.append(self._pieces.get())
            write_all(self.fd, data := b"".join(batch))
            self._written += len(data)
            if _END in batch:
                return

    def _end(self, failure: str | None) -> None:
        os.close(self.fd)
        self.ended.set_result(failure)
