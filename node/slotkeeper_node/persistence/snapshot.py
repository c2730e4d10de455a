"""A snapshot that is being written in the background."""

import asyncio
from abc import ABC, abstractmethod

from slotkeeper_node.persistence.errors import SnapshotError


class Snapshot(ABC):
    def __init__(self) -> None:
        # Resolves to None on success, or to the reason for failure.
        self.ended: asyncio.Future[str | None] = asyncio.get_running_loop().create_future()
        # The memory that a fork made the kernel copy.
        self.copied_bytes = 0
        # A forked process tells nothing until it ends.
        self.key_count = self.keys_written = 0

    async def wait(self) -> None:
        if (failure := await asyncio.shield(self.ended)) is not None:
            raise SnapshotError(failure)

    @abstractmethod
    def cancel(self) -> None: ...
