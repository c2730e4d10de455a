"""The memory limit of the container or service that this process runs in."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# Version 1 spells "no limit" as a number near 2**63.
_LARGEST_LIMIT = 2**60


def memory_limit(root: Path = Path("/")) -> int | None:
    limits = []
    for path in _limit_files(root):
        with suppress(OSError, ValueError):  # version 2 spells it "max"
            limits.append(int(path.read_text()))
    return min((limit for limit in limits if limit < _LARGEST_LIMIT), default=None)


def _limit_files(root: Path) -> Iterator[Path]:
    """Those of its ancestors too: their limits bind, and a container may see its own group as the root."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if controllers in ("", "memory"):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            own = Path(group.lstrip("/"))
            yield from (root / "sys/fs/cgroup" / controllers / each / name for each in (own, *own.parents))
