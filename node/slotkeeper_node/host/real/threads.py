"""The operating system's threads and processes."""

import asyncio
import atexit
import threading
from collections.abc import Callable, Coroutine, Sequence
from concurrent import futures
from queue import SimpleQueue
from typing import Any

from slotkeeper_node.host.interface import Sink, Worker
from slotkeeper_node.host.real.fork import ForkedProcess
from slotkeeper_node.host.real.watchdog import FileWatchdog, ProgramWatchdog, SocketWatchdog

_BUSY_POLL_SECONDS = 0.0003


class WorkerThread(Worker):
    """An executor would do, but its two futures and their locks slow `durability sync` by about an eighth."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self._jobs: SimpleQueue[Callable[[], object] | None] = SimpleQueue()
        self._stopped = False
        self._thread = threading.Thread(target=self._work, name=name, daemon=True)
        try:
            self._thread.start()
        except RuntimeError as error:
            raise OSError(str(error)) from None

    def do(self, job: Callable[[], object]) -> None:
        self._jobs.put(job)

    def join(self) -> None:
        if self._stopped:
            self._thread.join()
        else:
            self.submit(int).result()

    def stop(self) -> None:
        self._stopped = True
        self._jobs.put(None)

    def _work(self) -> None:
        for job in iter(self._jobs.get, None):
            job()
            del job  # it may hold a large buffer, and the next may be long in coming


class RealThreads:
    def worker(self, name: str, *, finish_at_exit: bool = False) -> Worker:
        worker = WorkerThread(name)
        if finish_at_exit:
            atexit.register(worker.join)
        return worker

    def fork(
        self, fd: int, produce: Callable[[Sink], str | None], on_end: Callable[[str | None, int], object]
    ) -> ForkedProcess:
        return ForkedProcess(fd, produce, on_end)

    def run_apart(self, work: Coroutine[Any, Any, None]) -> None:
        with futures.ThreadPoolExecutor(1) as thread:
            outcome = thread.submit(asyncio.run, work)
            # Polling shows the watchdog a node at work.
            while futures.wait([outcome], _BUSY_POLL_SECONDS).not_done:
                pass
            outcome.result()

    def file_watchdog(self, period: float, fd: int) -> FileWatchdog:
        return FileWatchdog(period, fd)

    def socket_watchdog(self, period: float) -> SocketWatchdog:
        return SocketWatchdog(period)

    def program_watchdog(self, period: float, command: Sequence[str]) -> ProgramWatchdog:
        return ProgramWatchdog(period, command)
