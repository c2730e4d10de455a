"""Writes to a file or pipe from a thread, so that a slow disk or reader holds up nothing else."""

import asyncio
from collections import deque

from slotkeeper_node.host import HOST
from slotkeeper_node.persistence.errors import reason_of

# The thread may wait long for the interpreter's lock, so it takes many pieces each time that it has it.
_MOST_PIECES_AT_ONCE = 32


class Spool:
    def __init__(self, fd: int) -> None:
        """The caller may close its `fd` at once."""
        # Resolves once nothing more will be written: to None, or to the reason for failure.
        self.ended: asyncio.Future[str | None] = asyncio.get_running_loop().create_future()
        self._pieces: deque[bytes] = deque()
        self._given = self._written = 0
        self._writing = True
        # Open until `ended` has resolved.
        self.fd = HOST.disk.dup(fd)
        try:
            self._thread = HOST.threads.worker("spool")
        except OSError:
            HOST.disk.close(self.fd)
            raise

    @property
    def backlog(self) -> int:
        return self._given - self._written

    def put(self, piece: bytes) -> None:
        self._given += len(piece)
        self._pieces.append(piece)
        self._thread.do(self._write_some)

    def close(self) -> None:
        """What it was given is still written."""
        self._thread.do(lambda: self._finish(None))
        self._thread.stop()

    def abandon(self) -> None:
        self._writing = False
        self.close()

    def _write_some(self) -> None:
        if self._writing and self._pieces:
            batch = [self._pieces.popleft() for _ in range(min(len(self._pieces), _MOST_PIECES_AT_ONCE))]
            try:
                HOST.disk.write_all(self.fd, data := b"".join(batch))
                self._written += len(data)
            except (OSError, MemoryError) as error:
                self._finish(reason_of(error))

    def _finish(self, failure: str | None) -> None:
        self._writing = False
        self._thread.tell(self._end, failure)

    def _end(self, failure: str | None) -> None:
        if not self.ended.done():
            HOST.disk.close(self.fd)
            self.ended.set_result(failure)
