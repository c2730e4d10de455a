"""Runs every comparison with Redis and Valkey, prints one table and redraws the README's chart.

python -m benchmarks [throughput memory ...]
"""

import importlib
import sys
from itertools import chain
from pathlib import Path

from benchmarks.chart import draw
from benchmarks.figures import show

COMPARISONS = (
    "commands",
    "later",
    "states",
    "throughput",
    "applications",
    "large",
    "memory",
    "restart",
    "backups",
    "full_sync",
    "rebalance",
    "failover",
    "durability",
    "snapshots",
    "stalls",
)
CHART = Path(__file__).parent.parent / "docs" / "images" / "benchmarks.svg"

chosen = sys.argv[1:]
if unknown := set(chosen) - set(COMPARISONS):
    sys.exit(f"No such benchmark: {', '.join(sorted(unknown))}. There are: {', '.join(COMPARISONS)}.")
modules = [importlib.import_module(f"benchmarks.{name}") for name in chosen or COMPARISONS]
figures = show(chain.from_iterable(module.measure() for module in modules))
if not chosen:
    CHART.write_text(draw([figure for figure in figures if figure.headline]))
