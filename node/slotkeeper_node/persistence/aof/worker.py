"""A thread that waits for the disk on the event loop's behalf.

An executor would do, but its two futures and their locks slow `durability sync` by about an eighth.
"""

import asyncio
import contextlib
import threading
from collections.abc import Callable
from queue import SimpleQueue

Job = Callable[[], OSError | None]
Report = Callable[[OSError | None], object]


class Worker:
    def __init__(self, name: str) -> None:
        self._loop = asyncio.get_running_loop()
        self._jobs: SimpleQueue[tuple[Job, Report] | None] = SimpleQueue()
        threading.Thread(target=self._work, name=name, daemon=True).start()

    def do(self, job: Job, report: Report) -> None:
        """Jobs run in order. `report` gets the result, on the loop."""
        self._jobs.put((job, report))

    def stop(self) -> None:
        """After the jobs that it has been given."""
        self._jobs.put(None)

    def _work(self) -> None:
        for job, report in iter(self._jobs.get, None):
            try:
                error = job()
            except OSError as raised:
                error = raised
            with contextlib.suppress(RuntimeError):  # the node is exiting
                self._loop.call_soon_threadsafe(report, error)
