"""Hashes whose fields have deadlines, in RDB. Redis has two encodings for them, and Valkey one."""

from collections.abc import Iterable, Iterator

from slotkeeper_node.persistence import elements
from slotkeeper_node.persistence.errors import RdbError
from slotkeeper_node.persistence.listpack import unpack_listpack
from slotkeeper_node.persistence.reader import Reader
from slotkeeper_node.persistence.writer import Writer
from slotkeeper_node.protocol.numbers import integer_or_none
from slotkeeper_node.store.hash import LATEST_DEADLINE, Hash

Field = tuple[bytes, bytes, int | None]
"""Its name, value and deadline."""

_TIME_SIZE = 8
_NONE_IN_VALKEY = -1
_WORK_PER_FIELD = 256


def write(writer: Writer, value: Hash) -> None:
    """Each deadline stands before its field, as one more than its distance from the soonest, or as 0."""
    soonest = value.soonest or 0
    writer.integer(soonest, _TIME_SIZE)
    writer.length(len(value))
    for name, text, deadline in _fields_of(value):
        writer.length(0 if deadline is None else deadline - soonest + 1)
        writer.strings((name, text))


def read(reader: Reader) -> Hash | None:
    soonest = reader.integer(_TIME_SIZE)

    def field() -> Field:
        distance = reader.length()
        return reader.string(), reader.string(), soonest + distance - 1 if distance else None

    return _filled(reader, (field() for _ in range(reader.length())))


def read_listpack(reader: Reader) -> Hash | None:
    """Each value is followed by its deadline, or by 0."""
    reader.integer(_TIME_SIZE)  # the soonest, which the fields tell too
    flat = unpack_listpack(reader.string())
    deadlines = [integer_or_none(text) for text in flat[2::3]]
    if len(flat) % 3 or None in deadlines:
        raise RdbError("a packed hash lacks a deadline")
    return _filled(reader, zip(flat[::3], flat[1::3], [each or None for each in deadlines], strict=True))


def write_valkeys(writer: Writer, value: Hash) -> None:
    writer.length(len(value))
    for name, text, deadline in _fields_of(value):
        writer.strings((name, text))
        writer.integer(_NONE_IN_VALKEY if deadline is None else deadline, _TIME_SIZE)


def read_valkeys(reader: Reader) -> Hash | None:
    def field() -> Field:
        name, text, deadline = reader.string(), reader.string(), reader.integer(_TIME_SIZE)
        return name, text, None if deadline == _NONE_IN_VALKEY else deadline

    return _filled(reader, (field() for _ in range(reader.length())))


def _fields_of(value: Hash) -> Iterator[Field]:
    for names in elements.member_batches(value):
        for name in names:
            yield name, value.get(name) or b"", value.deadline(name)


def _filled(reader: Reader, fields: Iterable[Field]) -> Hash | None:
    """Expired fields are kept: a replica must wait for its primary's word, and a log may renew them."""
    value = Hash()
    for name, text, deadline in fields:
        if not value.set(name, text):
            raise RdbError("a hash holds a member twice")
        if deadline is not None:
            if deadline < 0:
                raise RdbError("a hash field's deadline is negative")
            value.set_deadline(name, min(deadline, LATEST_DEADLINE))
        reader.spend(_WORK_PER_FIELD)
    return value if len(value) else None
