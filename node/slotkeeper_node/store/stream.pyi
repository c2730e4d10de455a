from collections.abc import Sequence
from typing import Self, TypeAlias

from slotkeeper_node.store.stream_groups import Group
from slotkeeper_node.store.value import Value

LAST_ID: int
"""An ID is one number: milliseconds << 64 | sequence."""

_Entry: TypeAlias = tuple[bytes, list[bytes]]

def format_id(entry_id: int) -> bytes: ...
def id_or_none(text: bytes, missing_sequence: int = 0) -> int | None: ...
def block_entry_limit() -> int: ...
def set_block_limits(entries: int, size: int) -> None:
    """When every stream starts a new block. 0 is no limit."""

class Stream(Value):
    last_id: int
    max_deleted_id: int
    entries_added: int

    @property
    def groups(self) -> dict[bytes, Group]: ...
    @property
    def encoding(self) -> str: ...
    @property
    def first_id(self) -> int:
        """Of the oldest entry, or 0."""

    @property
    def top_id(self) -> int:
        """Of the newest entry, or 0."""

    @property
    def block_count(self) -> int: ...
    def __len__(self) -> int: ...
    def copy(self) -> Self: ...
    def memory_usage(self) -> int: ...
    def append(self, entry_id: int, fields: Sequence[bytes]) -> None:
        """Raises ValueError unless the ID is above `last_id` and the fields are one or more pairs."""

    def append_at(self, now: int, fields: Sequence[bytes]) -> bytes | None:
        """Appends under the next ID for that time and returns it, or None if IDs have run out."""

    def block(self, index: int) -> list[tuple[int, list[bytes]]]:
        """The entries of one block: never none."""

    def range(self, start: int, end: int, count: int = 0, reverse: bool = False) -> list[_Entry]:
        """Both ends are included, and IDs are given as text. A count of 0 is no limit."""

    def get(self, entry_id: int) -> _Entry | None: ...
    def delete(self, entry_id: int) -> bool: ...
    def trim(self, length: int, min_id: int, whole_blocks: bool, limit: int) -> int:
        """Removes old entries while there are more than `length` and they are below `min_id` (if >= 0).

        Says how many went. A block that would take that above a `limit` other than 0 stays.
        """

    def has_gap_from(self, entry_id: int) -> bool:
        """Whether XDEL has removed an entry at or after this ID, from among those that remain."""

    def entries_up_to(self, entry_id: int) -> int | None:
        """How many entries were ever added up to this ID, if that can be known without a scan."""
