"""All that depends on time: when to look again, when to repeat a step, and when to call it trouble."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from slotkeeper_operator import clock
from slotkeeper_operator.members import Problem
from slotkeeper_operator.picture import LOADING
from slotkeeper_operator.steps import Step

_SHORTEST_PAUSE = 0.04
_LONGEST_BUSY_PAUSE = 1.0
_LONGEST_RETRY_PAUSE = 8.0
# Steps fail in passing whenever a node dies under them. Only a run of failures is worth a person's time.
_FAILURES_TOLERATED = 2
_FAILURE_MEMORY = 30.0
SILENCE_TOLERATED = 20.0
#: A cloud may take minutes over a load balancer.
ADDRESS_AWAITED = 300.0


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
        self._silent_since: dict[str, float] = {}
        self._retired_since: dict[str, float] = {}
        self._unexposed_since: dict[str, float] = {}
        self._waiting_since: float | None = None

    def resting(self) -> set[Step]:
        now = clock.monotonic()
        self._resting_until = {step: end for step, end in self._resting_until.items() if end > now}
        return set(self._resting_until)

    def rest(self, step: Step, at_least: float = 0) -> None:
        self._resting_until[step] = clock.monotonic() + max(step.patience, at_least)

    def fail(self, step: Step, why: str) -> None:
        count = self._failures[step.reason].count + 1 if step.reason in self._failures else 1
        self._failures[step.reason] = _Failure(count, f"{step} keeps failing: {why}", clock.monotonic())
        self.rest(step, min(count, _LONGEST_RETRY_PAUSE))

    def succeed(self, step: Step) -> None:
        self._failures.pop(step.reason, None)

    def settle(self) -> None:
        self._failures.clear()

    def overdue(self, retired: Iterable[str], notice: float) -> set[str]:
        """The members that have been retired for `notice` seconds without a break."""
        now = clock.monotonic()
        self._retired_since = {name: self._retired_since.get(name, now) for name in retired}
        return {name for name, since in self._retired_since.items() if now - since >= notice}

    def problems(self, silences: Mapping[str, str], unexposed: Iterable[str]) -> list[Problem]:
        """Trouble that has gone on for too long to be passing."""
        return [*self._failing_steps(), *self._long_silences(silences), *self._late_addresses(unexposed)]

    def _late_addresses(self, causes: Iterable[str]) -> list[Problem]:
        now = clock.monotonic()
        self._unexposed_since = {why: self._unexposed_since.get(why, now) for why in causes}
        late = (why for why, since in self._unexposed_since.items() if now - since > ADDRESS_AWAITED)
        return [Problem("NoExternalAddress", why) for why in late]

    def _long_silences(self, silences: Mapping[str, str]) -> list[Problem]:
        now = clock.monotonic()
        unexplained = (name for name, why in silences.items() if why != LOADING)
        self._silent_since = {name: self._silent_since.get(name, now) for name in unexplained}
        return [
            Problem("MemberUnreachable", f"{name} does not answer: {silences[name]}")
            for name, since in sorted(self._silent_since.items())
            if now - since > SILENCE_TOLERATED
        ]

    def _failing_steps(self) -> list[Problem]:
        horizon = clock.monotonic() - _FAILURE_MEMORY
        self._failures = {reason: run for reason, run in self._failures.items() if run.time > horizon}
        runs = self._failures.values()
        return [Problem("StepFailing", run.message) for run in runs if run.count > _FAILURES_TOLERATED]

    def pause(self, *, acted: bool, busy: bool) -> float:
        """None after a step. While waiting, a tenth of the time waited so far."""
        now = clock.monotonic()
        if acted or not busy:
            self._waiting_since = now
            return 0 if acted else self._idle_interval
        if self._waiting_since is None:
            self._waiting_since = now
        return min(max((now - self._waiting_since) / 10, _SHORTEST_PAUSE), _LONGEST_BUSY_PAUSE)
