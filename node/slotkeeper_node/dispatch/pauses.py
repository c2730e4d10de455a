"""Holds back writes, or all commands: for CLIENT PAUSE, a handover or a shutdown."""

import asyncio
from dataclasses import dataclass
from math import inf

from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.dispatch.flags import Flag, Mark, Origin, Stage
from slotkeeper_node.dispatch.hooks import Guard, Postponed
from slotkeeper_node.store.access import Access

_WRITES = int(Flag.WRITE | Flag.MAY_REPLICATE)


@dataclass(frozen=True)
class _Pause:
    everything: bool
    holds_stream: bool
    ends: float
    timer: asyncio.TimerHandle | None


class Pauses:
    """While any pause lasts, nothing expires or is evicted either, so the replication offset stands still."""

    def __init__(self, dispatcher: Dispatcher, access: Access) -> None:
        self._access = access
        self._pauses: dict[str, _Pause] = {}
        self._keeps_keys = False
        self._eased: asyncio.Future[None] | None = None
        self._guard = dispatcher.add_guard(Guard(Stage.PAUSE, self.check, active=False))

    def __bool__(self) -> bool:
        return bool(self._pauses)

    @property
    def holds_stream(self) -> bool:
        """Whether what a primary sends has to wait too."""
        return bool(self._pauses) and any(pause.holds_stream for pause in self._pauses.values())

    def pause(
        self, purpose: str, seconds: float = inf, *, everything: bool = False, for_clients: bool = False
    ) -> None:
        """A second pause for the same purpose can lengthen or widen the first, never lessen it.

        A primary whose writes are paused `for_clients` may be demoted, and then be its successor's only copy.
        """
        holds_stream = everything or self._access.following or not for_clients
        loop = asyncio.get_running_loop()
        ends = loop.time() + seconds
        if earlier := self._pauses.get(purpose):
            everything, ends = everything or earlier.everything, max(ends, earlier.ends)
            holds_stream = holds_stream or earlier.holds_stream
            if earlier.timer:
                earlier.timer.cancel()
        timer = loop.call_at(ends, self.resume, purpose) if ends < inf else None
        self._pauses[purpose] = _Pause(everything, holds_stream, ends, timer)
        self._apply()

    def resume(self, purpose: str) -> None:
        if (pause := self._pauses.pop(purpose, None)) is None:
            return
        if pause.timer:
            pause.timer.cancel()
        self._apply()
        if self._eased:
            self._eased.set_result(None)
            self._eased = None

    def keep_keys(self, keep: bool) -> None:
        """Stops expiry and eviction alone, as a pause does, and holds back no client."""
        self._keeps_keys = keep
        self._apply()

    def _apply(self) -> None:
        self._guard.active = bool(self._pauses)
        self._access.paused = bool(self._pauses) or self._keeps_keys

    def check(self, client: Client, _command: Command, _args: list[bytes]) -> None:
        if not self._pauses or client.origin is not Origin.NETWORK or client.has(Mark.REPLICA):
            return
        if client.request_flags & _WRITES or any(pause.everything for pause in self._pauses.values()):
            self._eased = self._eased or asyncio.get_running_loop().create_future()
            raise Postponed(self._eased)
