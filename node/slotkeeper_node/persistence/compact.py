"""Intsets, and the ziplists and zipmaps that Redis wrote before it had listpacks."""

import struct
from itertools import pairwise

from slotkeeper_node.persistence.errors import RdbError
from slotkeeper_node.persistence.reader import Reader

_END = 0xFF
_WIDE = 0xFE  # a length of four bytes follows
_UNKNOWN_ZIPLIST_COUNT = 0xFFFF
_INTSET_FORMATS = {2: "h", 4: "i", 8: "q"}
_ZIPLIST_INTEGER_SIZES = {0xFE: 1, 0xC0: 2, 0xF0: 3, 0xD0: 4, 0xE0: 8}


def unpack_intset(blob: bytes) -> list[bytes]:
    reader = Reader(blob)
    width, count = _unsigned(reader, 4), _unsigned(reader, 4)
    if width not in _INTSET_FORMATS or len(blob) != reader.offset + width * count:
        raise RdbError("an intset has a wrong size")
    numbers = struct.unpack_from(f"<{count}{_INTSET_FORMATS[width]}", blob, reader.offset)
    if any(lower >= higher for lower, higher in pairwise(numbers)):
        raise RdbError("an intset is out of order")
    return [b"%d" % number for number in numbers]


def unpack_ziplist(blob: bytes) -> list[bytes]:
    reader = Reader(blob)
    size, _last_offset, count = _unsigned(reader, 4), _unsigned(reader, 4), _unsigned(reader, 2)
    elements = []
    while (previous_size := reader.byte()) != _END:
        if previous_size == _WIDE:
            reader.raw(4)
        elements.append(_ziplist_element(reader))
    if not size == len(blob) == reader.offset or count not in (len(elements), _UNKNOWN_ZIPLIST_COUNT):
        raise RdbError("a ziplist has a wrong size or count")
    return elements


def _ziplist_element(reader: Reader) -> bytes:
    first = reader.byte()
    if first < 0x40:
        return reader.raw(first)
    if first < 0x80:
        return reader.raw((first & 0x3F) << 8 | reader.byte())
    if first < 0xC0:
        return reader.raw(int.from_bytes(reader.raw(4), "big"))
    if first in _ZIPLIST_INTEGER_SIZES:
        return b"%d" % reader.integer(_ZIPLIST_INTEGER_SIZES[first])
    if 0xF1 <= first <= 0xFD:
        return b"%d" % (first - 0xF1)
    raise RdbError("a ziplist has a corrupt element")


def unpack_zipmap(blob: bytes) -> list[bytes]:
    """Fields and values in turn."""
    reader = Reader(blob)
    count = reader.byte()
    elements = []
    while (first := reader.byte()) != _END:
        elements.append(reader.raw(_zipmap_length(reader, first)))
        length, padding = _zipmap_length(reader, reader.byte()), reader.byte()
        elements.append(reader.raw(length))
        reader.raw(padding)
    if reader.offset != len(blob) or count not in (len(elements) // 2, _WIDE):
        raise RdbError("a zipmap has a wrong size or count")
    return elements


def _zipmap_length(reader: Reader, first: int) -> int:
    return first if first < _WIDE else _unsigned(reader, 4)


def _unsigned(reader: Reader, size: int) -> int:
    return int.from_bytes(reader.raw(size), "little")
