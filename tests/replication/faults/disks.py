"""What can happen to a node's log. Only a node that was started under PREFIX can stall or tear."""

import os
import sys
from contextlib import contextmanager, suppress

from tests.persistence import faulty_disk
from tests.persistence.accidents import lose_log
from tests.replication.faults import recording_disk

PREFIX = (sys.executable, "-P", recording_disk.__file__, faulty_disk.__file__)


@contextmanager
def stalled(*nodes):
    """Their fsyncs hang."""
    for node in nodes:
        (node.folder / faulty_disk.HANG).touch()
    yield
    for node in nodes:
        (node.folder / faulty_disk.HANG).unlink()


def unsynced(node):
    """For each increment of its log, the range of bytes that no fsync has covered."""
    if node.prefix != PREFIX:
        return {}
    synced, ranges = {}, {}
    # The last piece is empty, or a line that is still being written.
    for line in (node.folder / recording_disk.RECORD).read_text().split("\n")[:-1]:
        name, size = line.split()
        synced[name] = max(int(size), synced.get(name, 0))
    for path in node.folder.glob("appendonlydir/*.incr.aof"):
        with suppress(FileNotFoundError):  # A rewrite has just replaced it.
            ranges[path] = range(synced.get(path.name, 0), path.stat().st_size)
    return {path: tail for path, tail in ranges.items() if tail}


def tear(node, choose):
    """Cuts a dead node's log at a chosen one of its unsynced bytes. Returns how many files that tore."""
    tails = unsynced(node)
    for path, tail in tails.items():
        os.truncate(path, choose(tail))
    # What is left has outlived a power cut, so it is on the disk.
    sizes = (f"{path.name} {path.stat().st_size}\n" for path in node.folder.glob("appendonlydir/*.incr.aof"))
    (node.folder / recording_disk.RECORD).write_text("".join(sizes))
    return len(tails)


def wipe(node):
    """Leaves a dead node its identity and no data."""
    lose_log(node)
    for name in ("dump.rdb", recording_disk.RECORD):
        (node.folder / name).unlink(missing_ok=True)
