"""Lets a command that cannot await, such as a Lua script, give the event loop a turn."""

import asyncio
from collections.abc import Callable
from typing import Any

from greenlet import getcurrent, greenlet

_PAUSED = object()


class Fiber:
    """Runs one job at a time on a stack of its own."""

    def __init__(self) -> None:
        self._stack = greenlet(self._work)
        self.paused_job: asyncio.Future[Any] | None = None

    def run(self, job: Callable[..., Any], args: tuple[Any, ...] = ()) -> Any:
        """The job's result or, if it pauses, a future of it."""
        outcome = self._stack.switch(job, args)
        if outcome is not _PAUSED:
            return outcome
        loop = asyncio.get_running_loop()
        self.paused_job = loop.create_future()
        loop.call_soon(self._resume, self.paused_job)
        return asyncio.shield(self.paused_job)

    def pause(self) -> None:
        """Returns after one turn of the event loop. Outside a job it returns at once."""
        if getcurrent() is self._stack:
            self._leave(_PAUSED)

    def _resume(self, result: asyncio.Future[Any]) -> None:
        outcome = self._stack.switch()
        if outcome is _PAUSED:
            result.get_loop().call_soon(self._resume, result)
        else:
            self.paused_job = None
            result.set_result(outcome)

    def _work(self, job: Callable[..., Any], args: tuple[Any, ...]) -> None:
        while True:
            job, args = self._leave(job(*args))

    def _leave(self, outcome: object) -> Any:
        assert self._stack.parent is not None
        return self._stack.parent.switch(outcome)
