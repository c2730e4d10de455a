"""How soon the reconciler looks again, and how soon it repeats a step."""

import time
from dataclasses import dataclass

from slotkeeper_operator.members import Problem
from slotkeeper_operator.steps import Step

_SHORTEST_PAUSE = 0.02
_LONGEST_BUSY_PAUSE = 1.0
_LONGEST_RETRY_PAUSE = 8.0
# Steps fail in passing whenever a node dies under them. Only a run of failures is worth a person's time.
_FAILURES_TOLERATED = 2
_FAILURE_MEMORY = 30.0


@dataclass(frozen=True)
class _Failure:
    count: int
    message: str
    time: float


class Pacing:
    def __init__(self, idle_interval: float) -> None:
        self._idle_interval = idle_interval
        self._resting_until: dict[Step, float] = {}
        self._failures: dict[str, _Failure] = {}
        self._waiting_since = time.monotonic()

    def resting(self) -> set[Step]:
        now = time.monotonic()
        self._resting_until = {step: end for step, end in self._resting_until.items() if end > now}
        return set(self._resting_until)

    def rest(self, step: Step, at_least: float = 0) -> None:
        self._resting_until[step] = time.monotonic() + max(step.patience, at_least)

    def fail(self, step: Step, why: str) -> None:
        count = self._failures[step.reason].count + 1 if step.reason in self._failures else 1
        self._failures[step.reason] = _Failure(count, f"{step} keeps failing: {why}", time.monotonic())
        self.rest(step, min(count, _LONGEST_RETRY_PAUSE))

    def succeed(self, step: Step) -> None:
        self._failures.pop(step.reason, None)

    def settle(self) -> None:
        self._failures.clear()

    def problems(self) -> list[Problem]:
        horizon = time.monotonic() - _FAILURE_MEMORY
        self._failures = {reason: run for reason, run in self._failures.items() if run.time > horizon}
        runs = self._failures.values()
        return [Problem("StepFailing", run.message) for run in runs if run.count > _FAILURES_TOLERATED]

    def pause(self, *, acted: bool, busy: bool) -> float:
        """None after a step. While waiting, a tenth of the time waited so far."""
        now = time.monotonic()
        if acted or not busy:
            self._waiting_since = now
            return 0 if acted else self._idle_interval
        return min(max((now - self._waiting_since) / 10, _SHORTEST_PAUSE), _LONGEST_BUSY_PAUSE)
