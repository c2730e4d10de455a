"""A host's files and pipes. The abstract calls mean, and raise, what those of the `os` module do."""

import contextlib
import os
import stat
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


class Disk(ABC):
    # ---- By descriptor

    @abstractmethod
    def open(self, path: Path, flags: int, mode: int = 0o666) -> int: ...

    @abstractmethod
    def pipe(self, size: int) -> tuple[int, int]:
        """Its read end does not block. `size` is a wish."""

    @abstractmethod
    def read(self, fd: int, size: int) -> bytes: ...

    @abstractmethod
    def write(self, fd: int, data: bytes | bytearray | memoryview) -> int: ...

    @abstractmethod
    def fsync(self, fd: int) -> None: ...

    @abstractmethod
    def fdatasync(self, fd: int) -> None: ...

    @abstractmethod
    def fchmod(self, fd: int, mode: int) -> None: ...

    @abstractmethod
    def lock(self, fd: int, *, wait: bool) -> None:
        """Lasts until the file is closed. Raises BlockingIOError where it may not wait."""

    @abstractmethod
    def dup(self, fd: int) -> int: ...

    @abstractmethod
    def close(self, fd: int) -> None: ...

    # ---- By name

    @abstractmethod
    def reader(self, path: Path) -> BinaryIO: ...

    @abstractmethod
    def stat(self, path: Path) -> os.stat_result: ...

    @abstractmethod
    def is_writable(self, path: Path) -> bool: ...

    @abstractmethod
    def listdir(self, folder: Path) -> list[str]: ...

    @abstractmethod
    def mkdir(self, folder: Path) -> None: ...

    @abstractmethod
    def remove_tree(self, folder: Path) -> None: ...

    @abstractmethod
    def replace(self, path: Path, target: Path) -> None: ...

    @abstractmethod
    def link(self, path: Path, target: Path) -> None: ...

    @abstractmethod
    def unlink(self, path: Path) -> None: ...

    @abstractmethod
    def truncate(self, path: Path, size: int) -> None: ...

    @abstractmethod
    def free_bytes(self, folder: Path) -> int: ...

    # ---- Made of those

    @contextlib.contextmanager
    def opened(self, path: Path, flags: int, mode: int = 0o666) -> Iterator[int]:
        fd = self.open(path, flags, mode)
        try:
            yield fd
        finally:
            self.close(fd)

    def write_all(self, fd: int, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            rest = rest[self.write(fd, rest) :]

    def sync_path(self, path: Path) -> None:
        with self.opened(path, os.O_RDONLY) as fd:
            self.fsync(fd)

    def read_start(self, path: Path, limit: int) -> bytes:
        with self.reader(path) as file:
            return file.read(limit)

    def exists(self, path: Path) -> bool:
        try:
            self.stat(path)
        except (FileNotFoundError, NotADirectoryError):
            return False
        return True

    def size(self, path: Path) -> int:
        return self.stat(path).st_size

    def tree_size(self, path: Path) -> int:
        if stat.S_ISDIR((status := self.stat(path)).st_mode):
            return sum(self.tree_size(path / name) for name in self.listdir(path))
        return status.st_size

    def names_in(self, folder: Path) -> list[str]:
        """None if the folder cannot be read."""
        try:
            return sorted(self.listdir(folder))
        except OSError:
            return []

    def discard(self, path: Path) -> None:
        with contextlib.suppress(FileNotFoundError):
            self.unlink(path)
