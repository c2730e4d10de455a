"""Runs notification and client-reconfig scripts, with no shell."""

import asyncio
import subprocess
from collections.abc import Callable
from dataclasses import dataclass, field

from slotkeeper_node.host import HOST
from slotkeeper_node.protocol.errors import as_bytes
from slotkeeper_node.protocol.replies import Reply
from slotkeeper_node.sentinel.options import Timings
from slotkeeper_node.sentinel.outbox import ALARMING, Event

_MOST_QUEUED = 256
_MOST_RUNNING = 16
_MOST_TRIES = 10
_TRY_AGAIN, _CANNOT_START = 1, 2


@dataclass(eq=False)
class _Job:
    argv: tuple[str, ...]
    tries: int = 0
    pid: int = 0
    start: float = field(default_factory=lambda: HOST.clock.monotonic())
    """When it started or, while it waits, when it may."""


class ScriptQueue:
    def __init__(self, timings: Timings, announce: Callable[[Event], None]) -> None:
        self._timings = timings
        self._announce = announce
        self._jobs: dict[_Job, asyncio.Task[None]] = {}
        self._slots = asyncio.Semaphore(_MOST_RUNNING)

    def __len__(self) -> int:
        return len(self._jobs)

    @property
    def running(self) -> int:
        return sum(job.pid != 0 for job in self._jobs)

    def add(self, argv: tuple[str, ...]) -> None:
        if len(self._jobs) >= _MOST_QUEUED:
            self._jobs.pop(next(job for job in self._jobs if not job.pid)).cancel()
        job = _Job(argv)
        self._jobs[job] = asyncio.create_task(self._see_through(job))

    def describe(self) -> Reply:
        now = HOST.clock.monotonic()
        return [
            {
                b"argv": [as_bytes(word) for word in job.argv],
                b"flags": b"running" if job.pid else b"scheduled",
                b"pid": b"%d" % job.pid,
                b"run-time" if job.pid else b"run-delay": b"%d"
                % (1000 * (now - job.start if job.pid else max(job.start - now, 0))),
                b"retry-num": b"%d" % job.tries,
            }
            for job in self._jobs
        ]

    async def _see_through(self, job: _Job) -> None:
        """A script that exits with 1 or dies of a signal is run again, after ever longer delays."""
        while True:
            async with self._slots:
                status = await self._run(job)
            if (status != _TRY_AGAIN and status >= 0) or job.tries == _MOST_TRIES:
                break
            delay = self._timings.script_retry_delay / 1000 * 2 ** (job.tries - 1)
            job.start = HOST.clock.monotonic() + delay
            await asyncio.sleep(delay)
        del self._jobs[job]
        if status:
            self._announce(
                Event("-script-error", f"{job.argv[0]} {max(-status, 0)} {max(status, 0)}", ALARMING)
            )

    async def _run(self, job: _Job) -> int:
        job.tries, job.start = job.tries + 1, HOST.clock.monotonic()
        # With no slash, the name would be searched for in PATH.
        program = job.argv[0] if "/" in job.argv[0] else f"./{job.argv[0]}"
        try:
            process = await asyncio.create_subprocess_exec(program, *job.argv[1:], stdin=subprocess.DEVNULL)
        except (OSError, ValueError):
            return _CANNOT_START
        job.pid = process.pid
        try:
            return await asyncio.wait_for(process.wait(), self._timings.script_max_runtime / 1000)
        except TimeoutError:
            self._announce(Event("-script-timeout", f"{job.argv[0]} {job.pid}", ALARMING))
            process.kill()
            return await process.wait()
        finally:
            job.pid = 0
