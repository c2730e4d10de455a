from collections.abc import Iterable
from typing import Self

from slotkeeper_node.store.value import Value

class PackLimit:
    """How large a value may grow before it moves from a pack to a table."""

    entries: int
    length: int

    def __init__(self, entries: int, length: int) -> None: ...

class MemberMap(Value):
    """What hashes, sets and sorted sets share. A hash's members are its fields."""

    @property
    def encoding(self) -> str: ...
    @property
    def packed(self) -> bool: ...
    def __len__(self) -> int: ...
    def copy(self) -> Self: ...
    def memory_usage(self) -> int: ...
    def __contains__(self, member: bytes) -> bool: ...
    def members(self) -> list[bytes]: ...
    def shared_with(self, others: list[MemberMap], limit: int) -> list[bytes]:
        """Up to `limit` of its members that all the others have too."""

    def random_member(self) -> bytes: ...
    def remove(self, members: Iterable[bytes]) -> int:
        """Returns how many of them were there."""

    def scan(self, cursor: int, count: int) -> tuple[int, list[bytes]]:
        """The next cursor and about `count` members. One that stays all along is never missed."""
