"""What a benchmark yields: one quantity, measured for Slotkeeper and its peers."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from statistics import geometric_mean, median

from tests.support.servers import ENGINES

VALKEY = "valkey-9"
CONTENDERS = (*ENGINES, VALKEY)


@dataclass(frozen=True)
class Figure:
    name: str
    unit: str
    slotkeeper: float
    redis: float
    valkey: float | None = None
    _: KW_ONLY
    higher_is_better: bool = False
    headline: bool = False
    """Whether the README's chart shows it."""

    @property
    def ratio(self) -> float:
        return self.slotkeeper / self.redis

    @property
    def ratio_text(self) -> str:
        return _ratio_text(self.ratio)

    @property
    def values(self) -> tuple[float, ...]:
        return (self.slotkeeper, self.redis) + (() if self.valkey is None else (self.valkey,))

    def row(self) -> str:
        cells = [self.name, self.unit, _value_text(self.slotkeeper)]
        for peer in (self.redis, self.valkey):
            cells += ["", ""] if peer is None else [_value_text(peer), _ratio_text(self.slotkeeper / peer)]
        return f"| {' | '.join(cells)} |"


def _value_text(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _ratio_text(ratio: float) -> str:
    return f"{ratio:.2f}" if ratio >= 0.01 else f"{ratio:.1g}"


def mean_of(name: str, figures: Sequence[Figure]) -> Figure:
    """Geometric, so that its ratios are the means of their ratios."""
    means = map(geometric_mean, zip(*(figure.values for figure in figures), strict=True))
    return Figure(name, figures[0].unit, *means, higher_is_better=figures[0].higher_is_better, headline=True)


def alternate(
    trial: Callable[[str], dict[str, float]], rounds: int, engines: Sequence[str] = ENGINES
) -> dict[str, tuple[float, ...]]:
    """Runs `trial(engine)` for each engine in turn. For each name in it: the engines' medians."""
    results: dict[str, list[dict[str, float]]] = {engine: [] for engine in engines}
    for number in range(rounds):
        for engine in reversed(engines) if number % 2 else engines:
            results[engine].append(trial(engine))
    return {
        name: tuple(median(run[name] for run in runs) for runs in results.values())
        for name in results[engines[0]][0]
    }


def show(figures: Iterable[Figure]) -> list[Figure]:
    """Prints a Markdown table, a row as soon as it is measured."""
    print("| Work | Unit | Slotkeeper | Redis | Ratio | Valkey | Ratio |\n|---|---|--:|--:|--:|--:|--:|")
    shown = []
    for figure in figures:
        print(figure.row(), flush=True)
        shown.append(figure)
    return shown
