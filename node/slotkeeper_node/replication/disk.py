"""What replication asks of this node's files."""

from collections.abc import Callable
from typing import Protocol


class Disk(Protocol):
    @property
    def is_logging(self) -> bool:
        """Whether the append-only file is on."""

    def checkpoint(self) -> int:
        """Names all that is journalled so far."""

    def has_synced(self, checkpoint: int) -> bool:
        """Whether the append-only file has that on the disk. It starts no fsync."""

    def insist_on_fsync(self, insist: bool) -> None: ...

    def when_durable(self, callback: Callable[[], object]) -> None:
        """Calls back once a restart would find all that is journalled so far."""
