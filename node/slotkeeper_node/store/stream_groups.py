"""Consumer groups: who was given which entries of a stream, and has yet to acknowledge them."""

from dataclasses import dataclass, field
from typing import Self

from sortedcontainers import SortedDict

from slotkeeper_node.store.memory import charge

# Resident bytes, as measured on CPython 3.11.
_GROUP_SIZE = 2000
_CONSUMER_SIZE = 1800
_DELIVERY_SIZE = 200


@dataclass(slots=True)
class Delivery:
    # A name and not a Consumer: a reference cycle would keep a deleted stream in memory.
    consumer: bytes
    time: int
    count: int


@dataclass(slots=True)
class Consumer:
    name: bytes
    seen_time: int
    pending: "SortedDict[int, Delivery]" = field(default_factory=SortedDict)


class Group:
    """`pending` and `consumers` are for reading: they change only through the methods."""

    __slots__ = ("consumers", "entries_read", "last_id", "memory_usage", "pending")

    def __init__(self, last_id: int, entries_read: int | None) -> None:
        self.last_id = last_id
        self.entries_read = entries_read
        self.pending: SortedDict[int, Delivery] = SortedDict()
        self.consumers: dict[bytes, Consumer] = {}
        self.memory_usage = 0
        self._charge(_GROUP_SIZE)

    def __del__(self) -> None:
        charge(-self.memory_usage)

    def add_consumer(self, name: bytes, seen_time: int) -> Consumer:
        self.remove_consumer(name)
        consumer = self.consumers[name] = Consumer(name, seen_time)
        self._charge(_CONSUMER_SIZE + len(name))
        return consumer

    def remove_consumer(self, name: bytes) -> int | None:
        """Says how many entries it had pending, or None if there is no such consumer."""
        consumer = self.consumers.pop(name, None)
        if consumer is None:
            return None
        for entry_id in consumer.pending:
            del self.pending[entry_id]
        self._charge(-_CONSUMER_SIZE - len(name) - _DELIVERY_SIZE * len(consumer.pending))
        return len(consumer.pending)

    def deliver(self, entry_id: int, consumer: Consumer, time: int, count: int) -> Delivery:
        """Makes an entry pending for this consumer, whoever had it before."""
        if earlier := self.pending.get(entry_id):
            del self.consumers[earlier.consumer].pending[entry_id]
        else:
            self._charge(_DELIVERY_SIZE)
        delivery = consumer.pending[entry_id] = self.pending[entry_id] = Delivery(consumer.name, time, count)
        return delivery

    def acknowledge(self, entry_id: int) -> bool:
        delivery = self.pending.pop(entry_id, None)
        if delivery is None:
            return False
        del self.consumers[delivery.consumer].pending[entry_id]
        self._charge(-_DELIVERY_SIZE)
        return True

    def copy(self) -> Self:
        twin = type(self)(self.last_id, self.entries_read)
        for consumer in self.consumers.values():
            twin.add_consumer(consumer.name, consumer.seen_time)
        for entry_id, delivery in self.pending.items():
            twin.deliver(entry_id, twin.consumers[delivery.consumer], delivery.time, delivery.count)
        return twin

    def dismantle(self, budget: int) -> bool:
        """Forgets about `budget` pending entries. True once none are left."""
        for entry_id in list(self.pending.islice(-budget, reverse=True)):
            self.acknowledge(entry_id)
        return not self.pending

    def _charge(self, size: int) -> None:
        self.memory_usage += size
        charge(size)
