"""What a benchmark yields: one quantity, measured for both engines."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from statistics import median

from tests.support.servers import ENGINES


@dataclass(frozen=True)
class Figure:
    name: str
    unit: str
    slotkeeper: float
    redis: float
    higher_is_better: bool = False
    headline: bool = False
    """Whether the README's chart shows it."""

    @property
    def ratio(self) -> float:
        return self.slotkeeper / self.redis

    @property
    def ratio_text(self) -> str:
        return f"{self.ratio:.2f}" if self.ratio >= 0.01 else f"{self.ratio:.1g}"

    def row(self) -> str:
        ours, theirs = (f"{value:,.0f}" if value >= 100 else f"{value:.3g}" for value in self._values())
        return f"| {self.name} | {self.unit} | {ours} | {theirs} | {self.ratio_text} |"

    def _values(self) -> tuple[float, float]:
        return self.slotkeeper, self.redis


def alternate(trial: Callable[[str], dict[str, float]], rounds: int) -> dict[str, tuple[float, float]]:
    """Runs `trial(engine)` for each engine in turn. For each name in it: our median, then Redis's."""
    results: dict[str, list[dict[str, float]]] = {engine: [] for engine in ENGINES}
    for number in range(rounds):
        for engine in reversed(ENGINES) if number % 2 else ENGINES:
            results[engine].append(trial(engine))
    ours, theirs = results["slotkeeper"], results["redis"]
    return {
        name: (median(run[name] for run in ours), median(run[name] for run in theirs)) for name in ours[0]
    }


def show(figures: Iterable[Figure]) -> list[Figure]:
    """Prints a Markdown table, a row as soon as it is measured."""
    print("| Work | Unit | Slotkeeper | Redis | Ratio |\n|---|---|--:|--:|--:|")
    shown = []
    for figure in figures:
        print(figure.row(), flush=True)
        shown.append(figure)
    return shown
