"""All of a node's databases, and the freeing of what they no longer hold."""

import sys
from collections import deque
from collections.abc import Sequence

from slotkeeper_node.host import HOST
from slotkeeper_node.store.access import Access
from slotkeeper_node.store.database import Database
from slotkeeper_node.store.keyspace import Keyspace
from slotkeeper_node.store.table import seed_random
from slotkeeper_node.store.value import Value

# A key counts as one element, and may hold a thousand.
_ELEMENTS_PER_STEP = 256
_SECONDS_PER_SLICE = 0.001


class Store:
    def __init__(self, database_count: int, *, by_slot: bool) -> None:
        seed_random(int.from_bytes(HOST.entropy(8)))
        self.access = Access()
        self.by_slot = by_slot
        self.collected = 0
        self._garbage: deque[Value | Keyspace] = deque()
        self.databases = tuple(
            Database(index, self.access, self._new_keyspace()) for index in range(database_count)
        )

    @property
    def key_count(self) -> int:
        return sum(map(len, self.databases))

    @property
    def has_field_deadlines(self) -> bool:
        return any(db.perishable_count for db in self.databases)

    @property
    def garbage_count(self) -> int:
        return len(self._garbage)

    def detached_databases(self) -> tuple[Database, ...]:
        """Empty databases that no client sees and in which nothing expires, to load a snapshot into."""
        access = Access()
        access.replaying = True
        access.counts_frequency = self.access.counts_frequency
        return tuple(Database(live.index, access, self._new_keyspace()) for live in self.databases)

    def adopt(self, detached: Sequence[Database]) -> None:
        """Takes over the keys of `detached` in place of its own."""
        for live, loaded in zip(self.databases, detached, strict=True):
            self.swap(live, loaded)
            self.clear(loaded)

    def swap(self, one: Database, other: Database) -> None:
        one.keyspace, other.keyspace = other.keyspace, one.keyspace

    def clear(self, database: Database) -> None:
        """Empties a database at once. Most of a large one's memory comes back later, through `collect`."""
        if len(database):
            self._garbage.append(database.keyspace)
            database.keyspace = self._new_keyspace()
            self.collect()

    def collect(self, seconds: float = _SECONDS_PER_SLICE) -> bool:
        """Frees one slice of discarded data. True while there is more."""
        stop = HOST.clock.thread_time() + seconds if self._garbage else 0
        while self._garbage:
            item = self._garbage.popleft()
            # RENAME discards a value under one key and stores it under another.
            in_use = isinstance(item, Value) and sys.getrefcount(item) > _references_to_unshared_local()
            if not in_use and not item.dismantle(_ELEMENTS_PER_STEP):
                self._garbage.appendleft(item)
            else:
                self.collected += not in_use
            if HOST.clock.thread_time() > stop:
                break
        return bool(self._garbage)

    def _new_keyspace(self) -> Keyspace:
        return Keyspace(self.by_slot, self._garbage)


def _references_to_unshared_local() -> int:
    """What getrefcount() says of an object held by one variable. It differs between Python versions."""
    probe = object()
    return sys.getrefcount(probe)
