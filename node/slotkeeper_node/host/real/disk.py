"""The operating system's files and pipes."""

import contextlib
import fcntl
import os
import shutil
from pathlib import Path
from typing import BinaryIO

from slotkeeper_node.host.disk import Disk


class RealDisk(Disk):
    def open(self, path: Path, flags: int, mode: int = 0o666) -> int:
        return os.open(path, flags, mode)

    def pipe(self, size: int) -> tuple[int, int]:
        read_end, write_end = os.pipe()
        # Only Linux can enlarge a pipe, and it may refuse.
        with contextlib.suppress(AttributeError, OSError):
            fcntl.fcntl(read_end, fcntl.F_SETPIPE_SZ, size)
        os.set_blocking(read_end, False)
        return read_end, write_end

    def read(self, fd: int, size: int) -> bytes:
        return os.read(fd, size)

    def write(self, fd: int, data: bytes | bytearray | memoryview) -> int:
        return os.write(fd, data)

    def fsync(self, fd: int) -> None:
        os.fsync(fd)

    def fdatasync(self, fd: int) -> None:
        getattr(os, "fdatasync", os.fsync)(fd)  # macOS has none

    def fchmod(self, fd: int, mode: int) -> None:
        os.fchmod(fd, mode)

    def lock(self, fd: int, *, wait: bool) -> None:
        fcntl.flock(fd, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))

    def dup(self, fd: int) -> int:
        return os.dup(fd)

    def close(self, fd: int) -> None:
        os.close(fd)

    def reader(self, path: Path) -> BinaryIO:
        return path.open("rb")

    def stat(self, path: Path) -> os.stat_result:
        return path.stat()

    def is_writable(self, path: Path) -> bool:
        return os.access(path, os.W_OK)

    def listdir(self, folder: Path) -> list[str]:
        return [path.name for path in folder.iterdir()]

    def mkdir(self, folder: Path) -> None:
        folder.mkdir()

    def remove_tree(self, folder: Path) -> None:
        shutil.rmtree(folder)

    def replace(self, path: Path, target: Path) -> None:
        path.replace(target)

    def link(self, path: Path, target: Path) -> None:
        target.hardlink_to(path)

    def unlink(self, path: Path) -> None:
        path.unlink()

    def truncate(self, path: Path, size: int) -> None:
        os.truncate(path, size)

    def free_bytes(self, folder: Path) -> int:
        return shutil.disk_usage(folder).free
