"""Files that replace others whole or not at all. Most of this waits for the disk: call it on a thread."""

import contextlib
import os
from pathlib import Path

from slotkeeper_node.host import HOST

_PREFIX, _SUFFIX = "temp-", ".partial"


class StagedFile:
    """A temporary file. It is locked while open, which tells it from those that a crash left behind."""

    def __init__(self, folder: Path) -> None:
        disk = HOST.disk
        while True:
            self.path = folder / f"{_PREFIX}{HOST.entropy(8).hex()}{_SUFFIX}"
            self.fd = disk.open(self.path, os.O_WRONLY | os.O_CREAT | os.O_EXCL)
            with contextlib.suppress(OSError):  # some network file systems have no locks
                disk.lock(self.fd, wait=True)
            # Until it was locked, `remove_abandoned` could take it for a leftover.
            if disk.exists(self.path):
                return
            disk.close(self.fd)

    def write(self, data: bytes) -> None:
        HOST.disk.write_all(self.fd, data)

    def sync(self) -> None:
        HOST.disk.fdatasync(self.fd)

    def commit(self, target: Path) -> None:
        try:
            HOST.disk.fsync(self.fd)
            HOST.disk.replace(self.path, target)
            HOST.disk.sync_path(target.parent)
        finally:
            self.discard()

    def discard(self) -> None:
        # Its number may go to another file, which a late job must not touch.
        fd, self.fd = self.fd, -1
        if fd >= 0:
            with contextlib.suppress(OSError):
                HOST.disk.unlink(self.path)
            HOST.disk.close(fd)


def replace_file(target: Path, contents: bytes) -> None:
    staged = StagedFile(target.parent)
    try:
        staged.write(contents)
        staged.commit(target)
    finally:
        staged.discard()


def remove_abandoned(folder: Path) -> None:
    for name in HOST.disk.names_in(folder):
        if name.startswith(_PREFIX) and name.endswith(_SUFFIX):
            with contextlib.suppress(OSError), HOST.disk.opened(folder / name, os.O_RDONLY) as fd:
                HOST.disk.lock(fd, wait=False)
                HOST.disk.unlink(folder / name)
