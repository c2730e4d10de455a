"""Argument checks with the conversions and messages of Lua's own library functions."""

import math
import re
from collections.abc import Sequence

from slotkeeper_node.scripting.lua.machine import LuaValue, Reference
from slotkeeper_node.scripting.lua.values import NULL, ArgumentError

_NUMERAL = re.compile(
    rb"\s*+[-+]?(?:(0x[0-9a-f]++)|(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?|inf|nan)\s*+", re.IGNORECASE
)
_TYPE_NAMES = {type(None): "nil", bool: "boolean", float: "number", bytes: "string", type(NULL): "userdata"}


def type_name(value: LuaValue) -> str:
    return value.type_name if isinstance(value, Reference) else _TYPE_NAMES[type(value)]


def as_number(value: LuaValue) -> float | None:
    if isinstance(value, float):
        return value
    if isinstance(value, bytes) and (numeral := _NUMERAL.fullmatch(value)):
        return float.fromhex(value[:200].decode()) if numeral[1] else float(value)
    return None


def as_string(value: LuaValue) -> bytes | None:
    if isinstance(value, bytes):
        return value
    return _number_text(value) if isinstance(value, float) else None


def _number_text(number: float) -> bytes:
    if math.isnan(number):
        return b"-nan" if math.copysign(1, number) < 0 else b"nan"
    return b"%.14g" % number


def number_at(args: Sequence[LuaValue], position: int) -> float:
    number = as_number(args[position - 1]) if position <= len(args) else None
    if number is None:
        raise _wrong_type(args, position, "number")
    return number


def integer_at(args: Sequence[LuaValue], position: int, default: int | None = None) -> int:
    if default is not None and (position > len(args) or args[position - 1] is None):
        return default
    number = number_at(args, position)
    return int(number) if math.isfinite(number) else 0


def string_at(args: Sequence[LuaValue], position: int) -> bytes:
    text = as_string(args[position - 1]) if position <= len(args) else None
    if text is None:
        raise _wrong_type(args, position, "string")
    return text


def _wrong_type(args: Sequence[LuaValue], position: int, expected: str) -> ArgumentError:
    found = type_name(args[position - 1]) if position <= len(args) else "no value"
    return ArgumentError(position, f"{expected} expected, got {found}")
