"""All that a part with no I/O knows of time and of the event loop."""

import asyncio
from collections.abc import Callable
from typing import Protocol, TypeAlias

Signal: TypeAlias = asyncio.Future[None]
"""Set once. A request can be postponed until then."""
Outcome: TypeAlias = asyncio.Future[bool]
"""Likewise, and tells whether what was awaited succeeded."""


class Scheduler(Protocol):
    def monotonic(self) -> float:
        """Seconds."""

    def unix_milliseconds(self) -> int: ...

    def soon(self, callback: Callable[..., object], *args: object) -> None:
        """Calls back in the loop's next turn, in the order of asking."""

    def later(self, seconds: float, callback: Callable[..., object], *args: object) -> None: ...

    def signal(self) -> Signal: ...
