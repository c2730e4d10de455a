"""LATENCY's events: for each kind of stall, the worst one of each recent second."""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from slotkeeper_node.host import HOST

SAMPLES_KEPT = 160

_GRAPH_COLUMNS = 80
_GRAPH_ROWS = 4
_ADVICE = {
    "command": "SLOWLOG GET names the commands. Prefer SCAN and its kin to reading a large value whole.",
    "fast-command": "These commands do little work, so the process probably waited for a processor.",
}


class Spike(NamedTuple):
    time: int
    milliseconds: int


@dataclass
class History:
    spikes: deque[Spike] = field(default_factory=lambda: deque(maxlen=SAMPLES_KEPT))
    worst: int = 0


class LatencyMonitor:
    def __init__(self) -> None:
        self.threshold = 0
        self.events: dict[str, History] = {}

    def record(self, event: str, milliseconds: int) -> None:
        if not 0 < self.threshold <= milliseconds:
            return
        history = self.events.setdefault(event, History())
        history.worst = max(history.worst, milliseconds)
        spike = Spike(int(HOST.clock.time()), milliseconds)
        if history.spikes and history.spikes[-1].time == spike.time:
            spike = max(spike, history.spikes.pop())
        history.spikes.append(spike)

    def graph(self, event: str) -> str:
        """A column for each recent spike, with its age written downwards beneath it."""
        history = self.events[event]
        spikes = list(history.spikes)[-_GRAPH_COLUMNS:]
        values = [spike.milliseconds for spike in spikes]
        high, low = max(values), min(values)
        ages = [_age(int(HOST.clock.time()) - spike.time) for spike in spikes]
        lines = [
            f"{event} - high {high} ms, low {low} ms (all time high {history.worst} ms)",
            "-" * _GRAPH_COLUMNS,
        ]
        for row in reversed(range(_GRAPH_ROWS)):
            lines.append("".join("#" if value * _GRAPH_ROWS > high * row else " " for value in values))
        lines.append("")
        lines += ("".join(age[row : row + 1] or " " for age in ages) for row in range(max(map(len, ages))))
        return "\n".join(lines) + "\n"

    def report(self) -> str:
        if not self.events and not self.threshold:
            return "Latency monitoring is off. Switch it on with CONFIG SET latency-monitor-threshold <ms>.\n"
        if not self.events:
            return f"Nothing has taken {self.threshold} ms or more.\n"
        lines = []
        for event, history in self.events.items():
            mean = sum(spike.milliseconds for spike in history.spikes) / len(history.spikes)
            lines.append(
                f"{event}: {len(history.spikes)} spikes, mean {mean:.0f} ms, worst {history.worst} ms."
            )
            if event in _ADVICE:
                lines.append(f"  {_ADVICE[event]}")
        return "\n".join(lines) + "\n"


def _age(seconds: int) -> str:
    for unit, length in (("d", 86400), ("h", 3600), ("m", 60)):
        if seconds >= length:
            return f"{seconds // length}{unit}"
    return f"{seconds}s"
