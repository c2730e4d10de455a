"""The application mix's rows for Lua scripts and streams.

python -m benchmarks.scripts
"""

from collections.abc import Iterator

from benchmarks import commands
from benchmarks.figures import Figure, show


def measure() -> Iterator[Figure]:
    return commands.measure(["Script", "XADD", "XRANGE", "XREADGROUP", "XACK"])


if __name__ == "__main__":
    show(measure())
