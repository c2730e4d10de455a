"""Runs a long, plainly written function on the event loop without holding it.

The function gets a stack of its own. Wherever it calls `pause` or `wait`, the loop may run others.
"""

import asyncio
from collections.abc import Awaitable, Callable
from typing import TypeVar

from greenlet import getcurrent, greenlet

from slotkeeper_node.host import HOST

T = TypeVar("T")

SLICE_SECONDS = 0.004


class Slices:
    def __init__(self) -> None:
        self._slice_end = HOST.clock.monotonic() + SLICE_SECONDS

    async def run(self, function: Callable[[], T]) -> T:
        worker = greenlet(function)
        outcome = worker.switch()
        while not worker.dead:
            try:
                result = await outcome
            except BaseException as error:
                worker.parent = getcurrent()
                outcome = worker.throw(type(error), error, error.__traceback__)
            else:
                worker.parent = getcurrent()
                outcome = worker.switch(result)
        returned: T = outcome
        return returned

    def wait(self, awaitable: Awaitable[T]) -> T:
        """`await`, for code under `run`."""
        caller = getcurrent().parent
        assert caller is not None
        result: T = caller.switch(awaitable)
        return result

    def pause(self) -> None:
        """Lets others run if this slice's time is up. For code under `run`."""
        if HOST.clock.monotonic() >= self._slice_end:
            self.wait(self.breathe())

    async def breathe(self) -> None:
        """`pause`, for coroutines."""
        if HOST.clock.monotonic() >= self._slice_end:
            await asyncio.sleep(0)
            self._slice_end = HOST.clock.monotonic() + SLICE_SECONDS
