from asyncio import Future
from collections.abc import Callable
from typing import Any, TypeAlias

from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.flags import Stage

_Check: TypeAlias = Callable[[Client, Command, list[bytes]], None]

class Postponed(Exception):  # noqa: N818
    """Raised by a guard: the client waits, and its request is admitted anew once `until` is done."""

    until: Future[Any]

    def __init__(self, until: Future[Any]) -> None: ...

class Hook:
    """Runs while active, for requests with any flag of `commands` from clients with any mark of `clients`.

    Zero stands for all.
    """

    active: bool

class Guard(Hook):
    """Refuses a request by raising CommandError, or delays it by raising Postponed.

    Guards see requests from the network and from scripts (which cannot be postponed), never replayed ones.
    """

    def __init__(
        self, stage: Stage, callback: _Check, *, commands: int = 0, clients: int = 0, active: bool = True
    ) -> None: ...
    @property
    def stage(self) -> int: ...

class Observer(Hook):
    """Called after each command, nested and replayed ones too, with the microseconds that it took."""

    slower_than: int

    def __init__(
        self,
        callback: Callable[[Client, Command, list[bytes], int], None],
        *,
        commands: int = 0,
        clients: int = 0,
        active: bool = True,
        slower_than: int = 0,
    ) -> None: ...

class SlotGuard(Guard):
    """Passes requests without keys, and those whose keys share a slot that is not 0 in `open_slots`.

    `route` decides all others, and every EXEC.
    """

    importing: set[int]
    """The slots in which it also passes RESTORE-ASKING, which a rebalance sends for every key."""

    def __init__(self, route: _Check) -> None: ...
    @property
    def open_slots(self) -> bytearray: ...

class MemoryGuard(Guard):
    """Calls `make_room` only while the stored data is larger than `limit`."""

    limit: int

    def __init__(self, make_room: _Check) -> None: ...
