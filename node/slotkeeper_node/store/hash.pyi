from collections.abc import Iterable

from slotkeeper_node.store.members import MemberMap, PackLimit

LIMIT: PackLimit

class Hash(MemberMap):
    """A `flat` run alternates fields and values."""

    def __init__(self, flat: Iterable[bytes] = ()) -> None: ...
    def get(self, field: bytes) -> bytes | None: ...
    def value_length(self, field: bytes) -> int:
        """0 if the field is absent."""

    def set(self, field: bytes, value: bytes) -> bool:
        """True if the field is new."""

    def update(self, flat: Iterable[bytes]) -> int:
        """Returns how many fields are new."""

    def flat(self) -> list[bytes]: ...
