"""Walks a collection a batch at a time, so that a large one is never copied whole."""

from collections.abc import Iterator

from slotkeeper_node.store.hash import Hash
from slotkeeper_node.store.list import List
from slotkeeper_node.store.members import MemberMap
from slotkeeper_node.store.sorted_set import SortedSet

BATCH = 256


def list_batches(value: List) -> Iterator[list[bytes]]:
    return (value.items(start, start + BATCH) for start in range(0, len(value), BATCH))


def scored_batches(value: SortedSet) -> Iterator[list[tuple[bytes, float]]]:
    return (value.items(start, start + BATCH) for start in range(0, len(value), BATCH))


def member_batches(value: MemberMap) -> Iterator[list[bytes]]:
    cursor, members = value.scan(0, BATCH)
    yield members
    while cursor:
        cursor, members = value.scan(cursor, BATCH)
        yield members


def field_batches(value: Hash) -> Iterator[list[bytes]]:
    """Fields and values in turn."""
    if len(value) <= BATCH:
        yield value.flat()
        return
    for fields in member_batches(value):
        yield [text for field in fields for text in (field, value.get(field) or b"")]
