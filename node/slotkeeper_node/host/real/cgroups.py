"""The memory limit of the container or service that this process runs in."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# Version 1 spells "no limit" as a number near 2**63.
_LARGEST_LIMIT = 2**60
# As versions 1 and 2 name the memory that is not a file's cache.
_ANONYMOUS = re.compile(r"^(?:total_rss|anon) (\d+)$", re.MULTILINE)


def memory_limit(root: Path = Path("/")) -> int | None:
    return min((limit for limit, _ in _limits(root)), default=None)


def headroom(root: Path = Path("/")) -> int | None:
    """What may still be taken before the kernel kills. None if no limit says so, as where there is swap."""
    with suppress(OSError):
        if len((root / "proc/swaps").read_text().splitlines()) > 1:
            return None
    rooms = []
    for limit, folder in _limits(root):
        with suppress(OSError):
            if used := _ANONYMOUS.search((folder / "memory.stat").read_text()):
                rooms.append(limit - int(used[1]))
    return min(rooms, default=None)


def _limits(root: Path) -> Iterator[tuple[int, Path]]:
    for path in _limit_files(root):
        with suppress(OSError, ValueError):  # version 2 spells "no limit" as "max"
            if (limit := int(path.read_text())) < _LARGEST_LIMIT:
                yield limit, path.parent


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
