"""`cmsgpack`: MessagePack."""

import math
import struct
from typing import Any

from slotkeeper_node.scripting.libraries.arguments import integer_at, string_at
from slotkeeper_node.scripting.lua.machine import LuaValue, Table
from slotkeeper_node.scripting.lua.values import OUT_OF_MEMORY, Entries, LibraryError

_DEEPEST_PACKED = 16  # Deeper tables become nil, which is how a cycle ends.
_MOST_UNPACKED = 2**24
_NIL = b"\xc0"
_CONSTANTS = {0xC0: None, 0xC2: False, 0xC3: True}


def _formats(first_marker: int, codes: str) -> dict[int, struct.Struct]:
    return {marker: struct.Struct(">" + code) for marker, code in enumerate(codes, first_marker)}


_FLOATS = _formats(0xCA, "fd")
_UNSIGNED = _formats(0xCC, "BHIQ")
_SIGNED = _formats(0xD0, "bhiq")
_NUMBERS = _FLOATS | _UNSIGNED | _SIGNED

# The markers that hold a short length themselves, and those that a length follows.
_STRINGS = (range(0xA0, 0xC0), _formats(0xD9, "BHI"))
_ARRAYS = (range(0x90, 0xA0), _formats(0xDC, "HI"))
_MAPS = (range(0x80, 0x90), _formats(0xDE, "HI"))
_Family = tuple[range, dict[int, struct.Struct]]


def _pack(*args: LuaValue) -> bytes:
    if not args:
        raise LibraryError("bad argument #0 to 'pack' (MessagePack pack needs input.)")
    return b"".join([_packed(value, 0) for value in args])


def _packed(value: LuaValue, depth: int) -> bytes:
    if isinstance(value, bytes):
        return _header(_STRINGS, len(value)) + value
    if isinstance(value, float):
        return _packed_number(value)
    if isinstance(value, bool):
        return b"\xc3" if value else b"\xc2"
    if not isinstance(value, Table) or depth == _DEEPEST_PACKED:
        return _NIL
    pairs = value.items()
    by_index = {key: item for key, item in pairs if isinstance(key, float)}
    indexes = range(1, len(pairs) + 1)
    if all(index in by_index for index in indexes):
        header, items = _header(_ARRAYS, len(pairs)), [by_index[index] for index in indexes]
    else:
        header, items = _header(_MAPS, len(pairs)), [item for pair in pairs for item in pair]
    return header + b"".join([_packed(item, depth + 1) for item in items])


def _header(family: _Family, length: int) -> bytes:
    short, long = family
    return bytes([short[length]]) if length < len(short) else _smallest(long, length)


def _smallest(formats: dict[int, struct.Struct], number: int) -> bytes:
    bits = number.bit_length() if number >= 0 else (~number).bit_length() + 1
    return next(
        b"%c%b" % (marker, form.pack(number)) for marker, form in formats.items() if bits <= 8 * form.size
    )


def _packed_number(number: float) -> bytes:
    if number.is_integer() and -(2**63) <= number < 2**63:
        if -32 <= number < 128:
            return bytes([int(number) & 0xFF])
        return _smallest(_SIGNED if number < 0 else _UNSIGNED, int(number))
    if math.isinf(number) or abs(number) < 2**128 - 2**103:
        single = struct.pack(">f", number)
        if struct.unpack(">f", single)[0] == number:
            return b"\xca" + single
    return b"\xcb" + struct.pack(">d", number)


class _Reader:
    def __init__(self, data: bytes, offset: int) -> None:
        self.data, self.offset = data, offset
        self._values_left = _MOST_UNPACKED

    def values(self, limit: int) -> list[Any]:
        values: list[Any] = []
        try:
            while self.offset < len(self.data) and len(values) < limit:
                values.append(self._value())
        except RecursionError:
            raise LibraryError("stack overflow (too many nested values)") from None
        return values

    def _take(self, size: int) -> bytes:
        self.offset += size
        if self.offset > len(self.data):
            raise LibraryError("Missing bytes in input.")
        return self.data[self.offset - size : self.offset]

    def _number(self, form: struct.Struct) -> Any:
        return form.unpack(self._take(form.size))[0]

    def _length(self, family: _Family, marker: int) -> int | None:
        short, long = family
        if marker in short:
            return marker - short.start
        return int(self._number(long[marker])) if marker in long else None

    def _value(self) -> Any:
        self._values_left -= 1
        if self._values_left < 0:
            raise LibraryError(OUT_OF_MEMORY)
        marker = self._take(1)[0]
        if marker < 0x80 or marker >= 0xE0:
            return marker if marker < 0x80 else marker - 256
        if (length := self._length(_STRINGS, marker)) is not None:
            return self._take(length)
        if marker in _NUMBERS:
            return self._number(_NUMBERS[marker])
        if marker in _CONSTANTS:
            return _CONSTANTS[marker]
        if (length := self._length(_ARRAYS, marker)) is not None:
            return [self._value() for _ in range(length)]
        if (length := self._length(_MAPS, marker)) is not None:
            return Entries([(self._value(), self._value()) for _ in range(length)])
        raise LibraryError("Bad data format in input.")


def _unpack(*args: LuaValue) -> tuple[Any, ...]:
    data = string_at(args, 1)
    return tuple(_Reader(data, 0).values(len(data)))


def _unpack_from(data: bytes, limit: int, offset: int) -> tuple[Any, ...]:
    """The offset of what is left, or -1, and then up to `limit` values."""
    if offset < 0 or limit < 0:
        raise LibraryError(f"Invalid request to unpack with offset of {offset} and limit of {len(data)}.")
    if offset > len(data):
        raise LibraryError(f"Start offset {offset} greater than input length {len(data)}.")
    if not limit and not offset:
        return _unpack(data)
    reader = _Reader(data, offset)
    values = reader.values(limit)
    return (-1 if reader.offset == len(data) else reader.offset, *values)


LIBRARY = {
    "pack": _pack,
    "unpack": _unpack,
    "unpack_one": lambda *args: _unpack_from(string_at(args, 1), 1, integer_at(args, 2, 0)),
    "unpack_limit": lambda *args: _unpack_from(
        string_at(args, 1), integer_at(args, 2), integer_at(args, 3, 0)
    ),
    "_NAME": "cmsgpack",
    "_VERSION": "lua-cmsgpack 0.4.0",
}
