from collections.abc import Iterable

from slotkeeper_node.store.database import Database

class HyperLogLog:
    """A working copy of one. Methods raise CommandError when they meet corrupt data."""

    def __init__(self, stored: bytes | None = None, sparse_limit: int = 0) -> None:
        """It turns dense rather than grow beyond `sparse_limit` bytes."""

    def __bytes__(self) -> bytes: ...
    @property
    def dense(self) -> bool: ...
    @property
    def count_is_cached(self) -> bool: ...
    def forget_count(self) -> None: ...
    def count(self) -> int:
        """Caches the estimate."""

    def add(self, elements: Iterable[bytes]) -> int:
        """Returns how many registers rose."""

    def registers(self) -> bytes: ...
    def raise_to(self, registers: bytes) -> None: ...
    def make_dense(self) -> None: ...
    def runs(self) -> list[tuple[int, int, int]]:
        """Of a sparse one: each run's value, its length, and its size in bytes."""

def add_in_place(db: Database, key: bytes, elements: Iterable[bytes]) -> int | None:
    """Spares a dense one being copied. Returns how many registers rose, or None if the key holds none."""

def union(sketches: Iterable[HyperLogLog]) -> bytes:
    """The highest value of each register."""

def estimate(registers: bytes) -> int: ...
