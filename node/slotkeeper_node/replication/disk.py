"""What replication asks of this node's files."""

from collections.abc import Callable
from typing import Protocol


class Disk(Protocol):
    def insist_on_fsync(self, insist: bool) -> None: ...

    def when_durable(self, callback: Callable[[], object]) -> None:
        """Calls back once a restart would find all that is journalled so far."""
