"""The host's clock and the running event loop, for the parts that may import neither."""

import asyncio
from collections.abc import Callable

from slotkeeper_node.dispatch.scheduler import Signal
from slotkeeper_node.host import HOST


class LoopScheduler:
    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()

    def monotonic(self) -> float:
        return HOST.clock.monotonic()

    def unix_milliseconds(self) -> int:
        return HOST.clock.time_ns() // 1_000_000

    def soon(self, callback: Callable[..., object], *args: object) -> None:
        self._loop.call_soon(callback, *args)

    def later(self, seconds: float, callback: Callable[..., object], *args: object) -> None:
        self._loop.call_later(seconds, callback, *args)

    def signal(self) -> Signal:
        return self._loop.create_future()
