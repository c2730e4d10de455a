"""Values as RDB bytes. Collections take the plain encodings, which Redis packs again as it loads them."""

from collections.abc import Callable, Iterable
from typing import Any, TypeGuard

from slotkeeper_node.persistence import elements, timed_hashes
from slotkeeper_node.persistence.codes import Dialect, ValueType
from slotkeeper_node.persistence.streams import write_stream
from slotkeeper_node.persistence.writer import Writer
from slotkeeper_node.store.hash import Hash
from slotkeeper_node.store.list import List
from slotkeeper_node.store.set import Set
from slotkeeper_node.store.sorted_set import SortedSet
from slotkeeper_node.store.stream import Stream
from slotkeeper_node.store.value import Value

Encoding = tuple[ValueType, Callable[[Writer, Any], object]]


def write_value(dialect: Dialect, writer: Writer, value: bytes | Value, key: bytes | None = None) -> None:
    """Writes the value's type, then the key if there is one, then the value."""
    code, write = _TIMED_HASHES[dialect] if has_field_deadlines(value) else _ENCODINGS[type(value)]
    writer.byte(code)
    if key is not None:
        writer.string(key)
    write(writer, value)


def has_field_deadlines(value: bytes | Value) -> TypeGuard[Hash]:
    return type(value) is Hash and value.soonest is not None


def _strings_from(batches: Callable[[Any], Iterable[list[bytes]]]) -> Callable[[Writer, Value], None]:
    def write(writer: Writer, value: Value) -> None:
        writer.length(len(value))
        for batch in batches(value):
            writer.strings(batch)

    return write


def _write_sorted_set(writer: Writer, value: SortedSet) -> None:
    writer.length(len(value))
    for batch in elements.scored_batches(value):
        writer.scored_strings(batch)


_ENCODINGS: dict[type, Encoding] = {
    bytes: (ValueType.STRING, Writer.string),
    List: (ValueType.LIST, _strings_from(elements.list_batches)),
    Set: (ValueType.SET, _strings_from(elements.member_batches)),
    Hash: (ValueType.HASH, _strings_from(elements.field_batches)),
    SortedSet: (ValueType.ZSET_2, _write_sorted_set),
    Stream: (ValueType.STREAM_2, write_stream),
}
_TIMED_HASHES: dict[Dialect, Encoding] = {
    Dialect.COMMON: _ENCODINGS[Hash],
    Dialect.REDIS: (ValueType.TIMED_HASH, timed_hashes.write),
    Dialect.VALKEY: (ValueType.VALKEY_TIMED_HASH, timed_hashes.write_valkeys),
}
