"""Walks a collection a batch at a time, so that a large one is never copied whole.

Most collections fit one batch, and are spared the cost of a generator.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from slotkeeper_node.store.hash import Hash
from slotkeeper_node.store.list import List
from slotkeeper_node.store.members import MemberMap
from slotkeeper_node.store.sorted_set import SortedSet

T = TypeVar("T")

BATCH = 256


def list_batches(value: List) -> Iterable[list[bytes]]:
    return (value.items(),) if len(value) <= BATCH else _ranges(value.items, len(value))


def scored_batches(value: SortedSet) -> Iterable[list[tuple[bytes, float]]]:
    return (value.items(),) if len(value) <= BATCH else _ranges(value.items, len(value))


def member_batches(value: MemberMap) -> Iterable[list[bytes]]:
    return (value.members(),) if len(value) <= BATCH else _scanned_members(value)


def field_batches(value: Hash) -> Iterable[list[bytes]]:
    """Fields and values in turn."""
    return (value.flat(),) if len(value) <= BATCH else _scanned_fields(value)


def fields_by_deadline(value: Hash, fields: Iterable[bytes]) -> dict[int, list[bytes]]:
    """Leaves out those that have none."""
    groups: dict[int, list[bytes]] = {}
    for field in fields:
        if (deadline := value.deadline(field)) is not None:
            groups.setdefault(deadline, []).append(field)
    return groups


def _ranges(items: Callable[[int, int], list[T]], length: int) -> Iterator[list[T]]:
    return (items(start, start + BATCH) for start in range(0, length, BATCH))


def _scanned_members(value: MemberMap) -> Iterator[list[bytes]]:
    cursor, members = value.scan(0, BATCH)
    yield members
    while cursor:
        cursor, members = value.scan(cursor, BATCH)
        yield members


def _scanned_fields(value: Hash) -> Iterator[list[bytes]]:
    for fields in _scanned_members(value):
        yield [text for field in fields for text in (field, value.get(field) or b"")]
