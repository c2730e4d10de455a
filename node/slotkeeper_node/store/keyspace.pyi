from collections import deque

from slotkeeper_node.store.value import Value

class Keyspace:
    def __init__(self, by_slot: bool, garbage: deque[Value | Keyspace]) -> None: ...
    def __len__(self) -> int: ...
    def dismantle(self, budget: int) -> bool:
        """Removes up to `budget` keys. True once none is left."""
