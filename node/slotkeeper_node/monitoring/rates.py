"""The rates that INFO shows."""

from collections import deque
from collections.abc import Callable, Sequence

from slotkeeper_node.host import HOST

SECONDS_PER_SAMPLE = 0.5

_SAMPLES = 4


class Rates:
    """How quickly some totals have grown of late."""

    def __init__(self, read_totals: Callable[[], Sequence[int]]) -> None:
        self._read_totals = read_totals
        self._samples: deque[Sequence[float]] = deque(maxlen=_SAMPLES)
        self.sample()

    def sample(self) -> None:
        self._samples.append((HOST.clock.monotonic(), *self._read_totals()))

    def restart(self) -> None:
        self._samples.clear()
        self.sample()

    def per_second(self) -> list[float]:
        seconds, *growths = (
            last - first for first, last in zip(self._samples[0], self._samples[-1], strict=True)
        )
        return [growth / (seconds or 1) for growth in growths]
