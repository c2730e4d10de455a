"""Where backups and restores run. The reconciler starts them and reads their outcomes through `Jobs`."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol

from slotkeeper_operator.spec import Manifest
from slotkeeper_operator.spec.settings import Settings
from slotkeeper_operator.status import BackupOutcome


class Stage(StrEnum):
    """Of a restore that is not over."""

    LOADING = "loading"
    #: Every key is there and counted.
    OPENING = "opening"


@dataclass(frozen=True)
class Work:
    #: One has been asked for, and has not ended.
    unfinished: bool = False
    #: Its process runs.
    running: bool = False
    outcomes: tuple[BackupOutcome, ...] = ()


class Jobs(Protocol):
    """As with a `Runtime`, every call may be repeated or cancelled, and should be cheap."""

    async def restore_stage(self, manifest: Manifest) -> Stage | None:
        """Fixed before the cluster's first member exists, and kept for as long as its volumes are."""

    async def set_restore_stage(self, stage: Stage | None) -> None: ...

    async def restore(self) -> Work: ...

    async def start_restore(self, manifest: Manifest, settings: Settings) -> None:
        """Only after `forget_restore`, or if there has been none."""

    async def forget_restore(self) -> None:
        """Ends it if it runs."""

    async def backups(self) -> Work: ...

    async def request_backup(self, name: str) -> None:
        """Once for each name."""

    async def advance_backups(self, manifest: Manifest, settings: Settings) -> None:
        """Starts the one whose turn it is, and ends one that is stuck."""
