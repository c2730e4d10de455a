"""`struct`: C structures as strings, laid out as on a little-endian 64-bit machine."""

import math
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from slotkeeper_node.scripting.libraries.arguments import integer_at, number_at, string_at
from slotkeeper_node.scripting.lua.machine import LuaValue
from slotkeeper_node.scripting.lua.values import OUT_OF_MEMORY, ArgumentError, LibraryError

_OPTION = re.compile(r"([ciI!])(\d*)|(.)", re.DOTALL)
_SIZES = {
    code: size
    for codes, size in (("s", 0), ("bBxc", 1), ("hH", 2), ("iIf", 4), ("lLTd", 8))
    for code in codes
}
_LARGEST_INTEGER = 32
_LARGEST_RESULT = 512 * 2**20


@dataclass(frozen=True, slots=True)
class _Field:
    code: str
    size: int
    order: Literal["little", "big"]
    alignment: int

    def padding(self, offset: int) -> int:
        return 0 if self.code in "cs" or not self.size else -offset & (min(self.size, self.alignment) - 1)

    @property
    def float_format(self) -> str:
        return ("<" if self.order == "little" else ">") + self.code


def _fields(layout: bytes) -> Iterator[_Field]:
    order: Literal["little", "big"] = "little"
    alignment = 1
    for option in _OPTION.finditer(layout.partition(b"\0")[0].decode("latin-1")):
        code, digits = option[1] or option[3], option[2]
        if digits and (len(digits) > 10 or int(digits) >= 2**31):
            raise LibraryError("integral size overflow")
        if code in "<>":
            order = "little" if code == "<" else "big"
        elif code == "!":
            alignment = int(digits or 8)
            if alignment.bit_count() != 1:
                raise LibraryError(f"alignment {alignment} is not a power of 2")
        elif code in _SIZES:
            size = int(digits or _SIZES[code])
            if code in "iI" and size > _LARGEST_INTEGER:
                raise LibraryError(f"integral size {size} is larger than limit of {_LARGEST_INTEGER}")
            yield _Field(code, size, order, alignment)
        elif code != " ":
            raise ArgumentError(1, f"invalid format option '{code}'")


def _pack(*args: LuaValue) -> bytes:
    packed, position = bytearray(), 1
    padded = (*args, None)
    for field in _fields(string_at(args, 1)):
        packed += bytes(field.padding(len(packed)))
        position += field.code != "x"
        packed += _packed(field, padded, position)
        if len(packed) > _LARGEST_RESULT:
            raise LibraryError(OUT_OF_MEMORY)
    return bytes(packed)


def _packed(field: _Field, args: tuple[LuaValue, ...], position: int) -> bytes:
    if field.code == "x":
        return b"\0"
    if field.code in "cs":
        text = string_at(args, position)
        if len(text) < field.size:
            raise ArgumentError(position + 1, "string too short")
        return text + b"\0" if field.code == "s" else text[: field.size or None]
    if field.code in "fd":
        number = number_at(args, position)
        try:
            return struct.pack(field.float_format, number)
        except OverflowError:
            return struct.pack(field.float_format, math.copysign(math.inf, number))
    return (integer_at(args, position) % (1 << min(64, 8 * field.size))).to_bytes(field.size, field.order)


def _unpack(*args: LuaValue) -> tuple[float | bytes, ...]:
    layout, data, offset = string_at(args, 1), string_at(args, 2), integer_at(args, 3, 1) - 1
    if offset == -1:
        raise ArgumentError(3, "offset must be 1 or greater")
    values: list[float | bytes] = []
    for field in _fields(layout):
        offset += field.padding(offset)
        size = field.size
        if 0 <= offset <= len(data) and not size:
            size = _variable_size(field, data, offset, values)
        if offset < 0 or size < 0 or offset + size > len(data):
            raise ArgumentError(2, "data string too short")
        if field.code != "x":
            values.append(_unpacked(field, data[offset : offset + size]))
        offset += size
    return (*values, offset + 1)


def _variable_size(field: _Field, data: bytes, offset: int, values: list[float | bytes]) -> int:
    """`s` runs to a zero byte. `c0` uses up the number before it as its length."""
    if field.code == "s":
        if (end := data.find(0, offset)) < 0:
            raise LibraryError("unfinished string in data")
        return end + 1 - offset
    if field.code != "c":
        return 0
    if not values or isinstance(size := values.pop(), bytes):
        raise LibraryError("format 'c0' needs a previous size")
    return int(size) if math.isfinite(size) else -1


def _unpacked(field: _Field, raw: bytes) -> float | bytes:
    if field.code in "cs":
        return raw[:-1] if field.code == "s" else raw
    if field.code in "fd":
        return float(struct.unpack(field.float_format, raw)[0])
    low_bytes = raw[:8] if field.order == "little" else raw[-8:]
    return int.from_bytes(low_bytes, field.order, signed=field.code.islower())


def _size(*args: LuaValue) -> int:
    size = 0
    for field in _fields(string_at(args, 1)):
        if field.code == "s" or (field.code == "c" and not field.size):
            raise ArgumentError(1, f"option '{'s' if field.code == 's' else 'c0'}' has no fixed size")
        size += field.padding(size) + field.size
    return size


LIBRARY = {"pack": _pack, "unpack": _unpack, "size": _size}
