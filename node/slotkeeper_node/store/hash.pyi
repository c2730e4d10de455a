from collections.abc import Iterable

from slotkeeper_node.store.members import MemberMap, PackLimit

LIMIT: PackLimit
LATEST_DEADLINE: int

class Hash(MemberMap):
    """A `flat` run alternates fields and values.

    It knows no clock, so it shows a field whatever its deadline. Commands find a hash through
    `commands/hashes/access.py`, which hides or deletes those that have expired.
    """

    def __init__(self, flat: Iterable[bytes] = ()) -> None: ...
    def get(self, field: bytes) -> bytes | None: ...
    def value_length(self, field: bytes) -> int:
        """0 if the field is absent."""

    def set(self, field: bytes, value: bytes) -> bool:
        """True if the field is new. One that is not keeps its deadline."""

    def update(self, flat: Iterable[bytes], keep_deadlines: bool = False) -> int:
        """Returns how many fields are new."""

    def flat(self) -> list[bytes]: ...
    @property
    def soonest(self) -> int | None:
        """The first of its deadlines."""

    def deadline(self, field: bytes) -> int | None: ...
    def set_deadline(self, field: bytes, deadline: int | None) -> bool:
        """False if there is no such field, or no deadline to remove. It stops at LATEST_DEADLINE."""

    def expired(self, now: int, limit: int) -> list[bytes]:
        """Up to `limit` fields whose deadlines are before `now`."""

    def count_expired(self, now: int) -> int: ...
