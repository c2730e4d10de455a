"""Starting, background work, and stopping."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import ExitStack
from typing import Any

from slotkeeper_node.commands.shutdown import ShutdownRefusedError, ShutdownRequest

log = logging.getLogger(__name__)


class StartupError(Exception):
    """The node cannot run. The message is one line that names the cause."""


class Lifecycle:
    def __init__(self) -> None:
        self.on_start: list[Callable[[], Awaitable[None]]] = []
        """Awaited in order, with the listeners already open. Raising StartupError ends the process."""
        self.on_ready: list[Callable[[], None]] = []
        self.on_shutdown: list[Callable[[ShutdownRequest], Awaitable[None]]] = []
        """Awaited last to first. Raising ShutdownRefusedError keeps the node running, unless it is forced."""
        self.on_shutdown_abandoned: list[Callable[[], None]] = []
        self.on_exit = ExitStack()
        self._tasks: set[asyncio.Task[Any]] = set()
        self._shutdown: asyncio.Task[bool] | None = None
        self._request = ShutdownRequest()
        self._ended: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    @property
    def stopping(self) -> bool:
        return self._shutdown is not None

    async def run(self) -> None:
        """Returns after a shutdown. Raises what a background task died of."""
        self.spawn(self._start())
        with self.on_exit:
            await self._ended

    def spawn(self, work: Coroutine[Any, Any, Any]) -> asyncio.Task[Any]:
        """Runs a task that the node cannot do without: if it fails, the node exits and so is replaced."""
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._task_ended)
        return task

    def shut_down(self, request: ShutdownRequest) -> asyncio.Task[bool]:
        """Begins a shutdown or joins the one under way. The result is whether it went through."""
        # The one under way may be waiting to save behind a script that never ends.
        if request.now or (request.save is False and self._request.save is not False):
            self.abort_shutdown()
        if self._shutdown is None:
            self._shutdown, self._request = self.spawn(self._stop(request)), request
        return self._shutdown

    def abort_shutdown(self) -> bool:
        if self._shutdown is None:
            return False
        self._shutdown.cancel()
        self._abandon_shutdown()
        return True

    async def _start(self) -> None:
        for start in self.on_start:
            await start()
        for announce in self.on_ready:
            announce()
        log.info("Ready to accept connections")

    async def _stop(self, request: ShutdownRequest) -> bool:
        for prepare in reversed(self.on_shutdown):
            try:
                await prepare(request)
            except ShutdownRefusedError as refusal:
                log.warning(
                    "%s; %s", refusal, "exiting anyway" if request.force else "the node keeps running"
                )
                if not request.force:
                    self._abandon_shutdown()
                    return False
        # Nothing may run between the last save and the exit, so cleanup does not wait for run() to wake.
        self.on_exit.close()
        self._ended.set_result(None)
        return True

    def _abandon_shutdown(self) -> None:
        self._shutdown = None
        for resume in self.on_shutdown_abandoned:
            resume()

    def _task_ended(self, task: asyncio.Task[Any]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()) and not self._ended.done():
            self._ended.set_exception(error)
