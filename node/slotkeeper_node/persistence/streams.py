"""Streams in RDB: listpacks of entries, the stream's counters, then its consumer groups.

A listpack opens with a master entry (live count, deleted count, field count, the fields, 0). Each entry is
its flags, its ID as two differences from the listpack's, its values (with their fields unless those are the
master's), and the number of elements that it took.
"""

import logging
from collections.abc import Iterator
from itertools import islice

from slotkeeper_node.persistence.codes import ValueType
from slotkeeper_node.persistence.errors import RdbError, UnsupportedError
from slotkeeper_node.persistence.listpack import pack_listpack, unpack_listpack
from slotkeeper_node.persistence.reader import Reader
from slotkeeper_node.persistence.writer import Writer
from slotkeeper_node.protocol.numbers import integer_or_none
from slotkeeper_node.store.stream import Stream
from slotkeeper_node.store.stream_groups import Group

log = logging.getLogger(__name__)

Entry = tuple[int, list[bytes]]

_DELETED, _SAME_FIELDS = 1, 2
_ID_SIZE = 16
_TIME_SIZE = 8
_WORD = 1 << 64
_WORK_PER_ELEMENT = 256


def write_stream(writer: Writer, stream: Stream) -> None:
    writer.length(stream.block_count)
    for entries in map(stream.block, range(stream.block_count)):
        writer.strings((entries[0][0].to_bytes(_ID_SIZE), pack_listpack(_block_elements(entries))))
    writer.length(len(stream))
    for entry_id in (stream.last_id, stream.first_id, stream.max_deleted_id):
        _write_id(writer, entry_id)
    writer.length(stream.entries_added)
    writer.length(len(stream.groups))
    for name in sorted(stream.groups):
        writer.string(name)
        _write_group(writer, stream.groups[name])


def _block_elements(entries: list[Entry]) -> list[bytes | int]:
    master_time, master_sequence = divmod(entries[0][0], _WORD)
    master_fields = entries[0][1][::2]
    elements: list[bytes | int] = [len(entries), 0, len(master_fields), *master_fields, 0]
    for entry_id, flat in entries:
        time, sequence = divmod(entry_id, _WORD)
        differences = _signed(time - master_time), _signed(sequence - master_sequence)
        if flat[::2] == master_fields:
            elements += (_SAME_FIELDS, *differences, *flat[1::2], 3 + len(master_fields))
        else:
            elements += (0, *differences, len(flat) // 2, *flat, 4 + len(flat))
    return elements


def _signed(number: int) -> int:
    return (number + _WORD // 2) % _WORD - _WORD // 2


def _write_id(writer: Writer, entry_id: int) -> None:
    for half in divmod(entry_id, _WORD):
        writer.length(half)


def _write_group(writer: Writer, group: Group) -> None:
    _write_id(writer, group.last_id)
    writer.length((-1 if group.entries_read is None else group.entries_read) % _WORD)
    writer.length(len(group.pending))
    for delivery in group.pending:
        writer.raw(delivery.entry_id.to_bytes(_ID_SIZE))
        writer.integer(delivery.time, _TIME_SIZE)
        writer.length(delivery.count % _WORD)
    writer.length(len(group.consumers))
    for name, consumer in sorted(group.consumers.items()):
        writer.string(name)
        writer.integer(consumer.seen_time, _TIME_SIZE)
        writer.length(len(consumer.pending))
        for delivery in consumer.pending:
            writer.raw(delivery.entry_id.to_bytes(_ID_SIZE))


def read_stream(version: ValueType, reader: Reader) -> Stream:
    stream = Stream()
    for _ in range(reader.length()):
        _read_block(reader, stream)
    length, last_id = reader.length(), _read_id(reader)
    if last_id < stream.last_id:
        raise RdbError("a stream's last ID does not match its entries")
    if length != len(stream):
        # Some Redis releases miscounted deletions, and Redis loads what they wrote.
        log.warning(
            "A stream is stored with the length %d but has %d entries. All are loaded", length, len(stream)
        )
    stream.last_id = last_id
    if version >= ValueType.STREAM_2:
        _read_id(reader)  # the first ID, which the entries have already told
        stream.max_deleted_id = _read_id(reader)
        stream.entries_added = reader.length()
    for _ in range(reader.length()):
        if (name := reader.string()) in stream.groups:
            raise RdbError("a stream holds a group twice")
        stream.groups[name] = _read_group(reader, stream, version)
    if version >= ValueType.STREAM_4:
        _read_producers(reader)
    return stream


def _read_producers(reader: Reader) -> None:
    """Between two settings and two counters, which mean nothing without them."""
    reader.length(), reader.length()
    if reader.length():
        raise UnsupportedError("a stream with idempotent producers, a feature of Redis 8.6")
    reader.length(), reader.length()


def _read_block(reader: Reader, stream: Stream) -> None:
    master_id, elements = reader.string(), unpack_listpack(reader.string())
    if len(master_id) != _ID_SIZE:
        raise RdbError("a stream has an ID of the wrong size")
    for entry_id, flat in _live_entries(int.from_bytes(master_id), elements):
        try:
            stream.append(entry_id, flat)
        except ValueError:
            raise RdbError("a stream's entries are out of order") from None
        reader.spend(_WORK_PER_ELEMENT * len(flat))


def _live_entries(master_id: int, packed: list[bytes]) -> Iterator[Entry]:
    elements = iter(packed)

    def number() -> int:
        if (found := integer_or_none(next(elements, b""))) is None:
            raise RdbError("a stream's entry is corrupt")
        return found

    def texts(count: int) -> list[bytes]:
        if not 0 < count <= len(packed) or len(found := list(islice(elements, count))) < count:
            raise RdbError("a stream's entry is corrupt")
        return found

    master_time, master_sequence = divmod(master_id, _WORD)
    count, master_fields, _ = number() + number(), texts(number()), number()
    for _ in range(count):
        flags, time, sequence = number(), master_time + number(), master_sequence + number()
        if flags & _SAME_FIELDS:
            flat = master_fields * 2
            flat[::2], flat[1::2] = master_fields, texts(len(master_fields))
        else:
            flat = texts(2 * number())
        number()
        if not flags & _DELETED:
            yield time % _WORD * _WORD + sequence % _WORD, flat
    if next(elements, None) is not None:
        raise RdbError("a stream's listpack holds more than it declares")


def _read_id(reader: Reader) -> int:
    return reader.length() * _WORD + reader.length()


def _read_raw_id(reader: Reader) -> int:
    reader.spend(_WORK_PER_ELEMENT)
    return int.from_bytes(reader.raw(_ID_SIZE))


def _read_group(reader: Reader, stream: Stream, version: ValueType) -> Group:
    last_id = _read_id(reader)
    if version == ValueType.STREAM:
        group = Group(last_id, stream.entries_up_to(last_id))
    else:
        entries_read = _signed(reader.length())
        group = Group(last_id, entries_read if entries_read >= 0 else None)
    count = reader.length()
    unowned = {_read_raw_id(reader): (reader.integer(_TIME_SIZE), reader.length()) for _ in range(count)}
    for _ in range(reader.length()):
        if (name := reader.string()) in group.consumers:
            raise RdbError("a group holds a consumer twice")
        seen_time = reader.integer(_TIME_SIZE)
        active_time = reader.integer(_TIME_SIZE) if version >= ValueType.STREAM_3 else seen_time
        consumer = group.add_consumer(name, seen_time, active_time)
        for _ in range(reader.length()):
            if (entry_id := _read_raw_id(reader)) not in unowned:
                raise RdbError("a consumer has a pending entry that its group lacks")
            time, deliveries = unowned.pop(entry_id)
            group.deliver(entry_id, consumer, time, _signed(deliveries))
    if version >= ValueType.STREAM_5 and reader.length():
        raise UnsupportedError("a stream with entries that XNACK released, a feature of Redis 8.8")
    if len(group.pending) != count:
        raise RdbError("a group has a pending entry with no consumer")
    return group
