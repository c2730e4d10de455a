from collections.abc import Iterator
from typing import Self

class Delivery:
    @property
    def entry_id(self) -> int: ...
    @property
    def id_text(self) -> bytes: ...
    @property
    def consumer(self) -> bytes: ...
    @property
    def time(self) -> int: ...
    @property
    def count(self) -> int: ...

class Pending:
    """Deliveries in the order of their IDs. It must not change while it is iterated over."""

    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[Delivery]: ...
    def starting_at(self, entry_id: int) -> Iterator[Delivery]: ...
    def get(self, entry_id: int) -> Delivery | None: ...
    @property
    def last(self) -> Delivery: ...
    def rows(
        self, start: int, end: int, count: int, now: int, least_idle: int
    ) -> list[tuple[bytes, bytes, int, int]]:
        """ID, consumer, idle time and count of up to `count` deliveries. Both ends are included."""

class Consumer:
    seen_time: int
    """When it last tried to read or claim."""
    active_time: int
    """When it last got an entry, or -1 if it never has."""

    @property
    def name(self) -> bytes: ...
    @property
    def pending(self) -> Pending: ...

class Group:
    """`pending` and `consumers` are for reading: they change only through the methods."""

    last_id: int
    entries_read: int | None

    def __init__(self, last_id: int, entries_read: int | None) -> None: ...
    @property
    def pending(self) -> Pending: ...
    @property
    def consumers(self) -> dict[bytes, Consumer]: ...
    @property
    def memory_usage(self) -> int: ...
    def add_consumer(self, name: bytes, seen_time: int, active_time: int = -1) -> Consumer: ...
    def remove_consumer(self, name: bytes) -> int | None:
        """Says how many entries it had pending, or None if there is no such consumer."""

    def deliver(self, entry_id: int, consumer: Consumer, time: int, count: int) -> Delivery:
        """Makes an entry pending for this consumer, whoever had it before."""

    def acknowledge(self, entry_id: int) -> bool: ...
    def copy(self) -> Self: ...
    def dismantle(self, budget: int) -> bool:
        """Forgets about `budget` pending entries. True once none are left."""
