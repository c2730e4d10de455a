"""A base written as commands, for `aof-use-rdb-preamble no`."""

from collections.abc import Callable, Iterator, Sequence

from slotkeeper_node.persistence import elements
from slotkeeper_node.persistence.payload import dump_value
from slotkeeper_node.persistence.rdb import Contents, Style
from slotkeeper_node.persistence.records import stored_items
from slotkeeper_node.protocol.encoder import encode_request
from slotkeeper_node.protocol.numbers import format_float
from slotkeeper_node.store.hash import Hash
from slotkeeper_node.store.list import List
from slotkeeper_node.store.set import Set
from slotkeeper_node.store.sorted_set import SortedSet
from slotkeeper_node.store.value import Value

Words = Sequence[bytes | str | int]

_PIECE_SIZE = 64 * 1024


def write_as_commands(sink: Callable[[bytes], object], contents: Contents, style: Style) -> None:
    piece = bytearray()
    for words in _commands(contents, style):
        piece += encode_request(words)
        if len(piece) >= _PIECE_SIZE:
            sink(bytes(piece))
            piece.clear()
    sink(bytes(piece))


def _commands(contents: Contents, style: Style) -> Iterator[Words]:
    for code in contents.functions:
        yield "FUNCTION", "LOAD", code
    for database in filter(len, contents.databases):
        yield "SELECT", database.index
        for key, value, deadline in stored_items(database):
            yield from _commands_that_build(key, value)
            if deadline is not None:
                yield "PEXPIREAT", key, deadline
            if style.after_each_key:
                style.after_each_key()


def _commands_that_build(key: bytes, value: bytes | Value) -> Iterator[Words]:
    match value:
        case bytes():
            yield "SET", key, value
        case List():
            yield from ([b"RPUSH", key, *batch] for batch in elements.list_batches(value))
        case Set():
            yield from ([b"SADD", key, *batch] for batch in elements.member_batches(value) if batch)
        case Hash():
            for flat in filter(None, elements.field_batches(value)):
                yield "HSET", key, *flat
                for deadline, fields in elements.fields_by_deadline(value, flat[::2]).items():
                    yield "HPEXPIREAT", key, deadline, "FIELDS", len(fields), *fields
        case SortedSet():
            for batch in elements.scored_batches(value):
                yield (
                    "ZADD",
                    key,
                    *(word for member, score in batch for word in (format_float(score), member)),
                )
        case _:
            # No commands rebuild a stream's groups and counters exactly.
            yield "RESTORE", key, 0, dump_value(value)
