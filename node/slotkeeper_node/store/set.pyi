from collections.abc import Iterable

from slotkeeper_node.store.members import MemberMap, PackLimit

INTEGER_LIMIT: PackLimit

class Set(MemberMap):
    def __init__(self, members: Iterable[bytes] = ()) -> None: ...
    def add(self, members: Iterable[bytes]) -> int:
        """Returns how many of them are new."""
