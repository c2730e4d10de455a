"""Where nodes live. The reconciler reaches pods and processes only through `Runtime`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from slotkeeper_operator.members import Member, Problem
from slotkeeper_operator.spec import Manifest
from slotkeeper_operator.spec.credentials import Credentials
from slotkeeper_operator.spec.settings import Settings
from slotkeeper_operator.status import Status


class RuntimeProblem(Exception):  # noqa: N818
    """Makes the cluster Degraded, for example over a missing Secret. Only from `apply` do repairs go on."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.problem = Problem(reason, message)


@dataclass(frozen=True)
class Event:
    reason: str
    message: str
    warning: bool = False


class Runtime(Protocol):
    """One cluster's home. Every call may be repeated or cancelled, and none waits for a node to start.

    A pass calls `manifest`, `credentials`, `apply`, `members` and `publish`, several times a second while
    work is under way. They should be cheap, and write nothing when nothing has changed.
    """

    async def manifest(self) -> Manifest:
        """What is wanted now. Raises ManifestError."""

    async def credentials(self, manifest: Manifest) -> Credentials:
        """The cluster's secrets, generated on first use. The keys must last as long as the volumes."""

    async def apply(self, manifest: Manifest, settings: Settings) -> Sequence[Problem]:
        """Makes every member of the spec exist, and every member start with `settings` from now on.

        It never stops or removes anything: members beyond the spec stay, and a volume left from earlier
        becomes a member again. A REMOVING member is not made anew until it is gone.
        """

    async def members(self, manifest: Manifest) -> Sequence[Member]:
        """Every member that exists or has a volume, those beyond the spec included."""

    async def restart(self, member: Member) -> None:
        """Stops it gracefully, to start again with its volume. From now on `members` must show that."""

    async def replace(self, member: Member) -> None:
        """Throws away a stranded member's volume, so that it starts again empty."""

    async def remove(self, member: Member) -> None:
        """Removes it and its volume. It is the last of its shard, or of the sentinels, by index."""

    async def publish(self, status: Status) -> None:
        """Shows the status and each member's role. Figures change all the time: see `without_figures`."""

    async def published(self) -> Status | None:
        """What was last published, also by an earlier reconciler."""

    async def record(self, event: Event) -> None:
        """Adds to the cluster's history."""
