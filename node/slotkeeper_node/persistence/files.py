"""Files that replace others whole or not at all. Most of this waits for the disk: call it on a thread."""

import contextlib
import fcntl
import os
from pathlib import Path

_PREFIX, _SUFFIX = "temp-", ".partial"

sync_data = getattr(os, "fdatasync", os.fsync)


class StagedFile:
    """A temporary file. It is locked while open, which tells it from those that a crash left behind."""

    def __init__(self, folder: Path) -> None:
        while True:
            self.path = folder / f"{_PREFIX}{os.getpid()}-{os.urandom(4).hex()}{_SUFFIX}"
            self._file = self.path.open("xb", buffering=0)
            with contextlib.suppress(OSError):  # some network file systems have no locks
                fcntl.flock(self._file, fcntl.LOCK_EX)
            # Until it was locked, `remove_abandoned` could take it for a leftover.
            if self.path.exists():
                return
            self._file.close()

    @property
    def fd(self) -> int:
        return self._file.fileno()

    def sync(self) -> None:
        sync_data(self.fd)

    def commit(self, target: Path) -> None:
        try:
            os.fsync(self.fd)
            self.path.replace(target)
            sync_path(target.parent)
        finally:
            self.discard()

    def discard(self) -> None:
        with contextlib.suppress(OSError):
            self.path.unlink()
        self._file.close()


def write_all(fd: int, data: bytes) -> None:
    rest = memoryview(data)
    while rest:
        rest = rest[os.write(fd, rest) :]


def replace_file(target: Path, contents: bytes) -> None:
    staged = StagedFile(target.parent)
    try:
        write_all(staged.fd, contents)
        staged.commit(target)
    finally:
        staged.discard()


def sync_path(path: Path) -> None:
    fd = os.open(path, os.O_RDONLY)
    try:
        os.fsync(fd)
    finally:
        os.close(fd)


def remove_abandoned(folder: Path) -> None:
    for path in folder.glob(f"{_PREFIX}*{_SUFFIX}"):
        with contextlib.suppress(OSError), path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            path.unlink()
