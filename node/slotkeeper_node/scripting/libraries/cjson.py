"""`cjson`: JSON."""

import json
import math
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from slotkeeper_node.protocol.errors import as_bytes, as_text
from slotkeeper_node.scripting.libraries.arguments import integer_at, number_text, string_at, type_name
from slotkeeper_node.scripting.lua.machine import LuaValue, Table
from slotkeeper_node.scripting.lua.values import NULL, ArgumentError, LibraryError, WithNulls

_INT_MAX = 2**31 - 1
_MOST_GAPS = 2**20  # in one array, whatever encode_sparse_array allows
_NEEDS_ESCAPE = re.compile(rb'[\x00-\x1f"\\/\x7f]')
_ESCAPES = {bytes([code]): b"\\u%04x" % code for code in (*range(32), 127)} | {
    bytes([raw]): b"\\%c" % letter for raw, letter in zip(b'"\\/\b\t\n\f\r', b'"\\/btnfr', strict=True)
}
_ESCAPE = re.compile(r"\\(?:ud[89ab]..\\ud[c-f]..|(ud[89a-f]..)|.)", re.IGNORECASE | re.DOTALL)
_TOKENS = {
    r"\{": "T_OBJ_BEGIN",
    r"\}": "T_OBJ_END",
    r"\[": "T_ARR_BEGIN",
    r"\]": "T_ARR_END",
    r'"': "T_STRING",
    r"-?\d": "T_NUMBER",
    r"true|false": "T_BOOLEAN",
    r"null": "T_NULL",
    r":": "T_COLON",
    r",": "T_COMMA",
    r"\Z": "T_END",
    r"-": "invalid number",
    r"": "invalid token",
}
_STRING_OR_BRACKET = re.compile(r'"(?:[^"\\]|\\.)*+"?|[\[\]{}]', re.DOTALL)
# What C's strtod reads, which is more than JSON allows.
_STRING_OR_NUMBER = re.compile(
    r'"(?:[^"\\]|\\.)*+"?|'
    r"(?<![\w.+-])(?!\.)([+-]?(?:0x(?:[0-9a-f]++\.?[0-9a-f]*+|\.[0-9a-f]++)(?:p[+-]?\d++)?|"
    r"inf(?:inity)?|nan|(?:\d++\.?\d*+|\.\d++)(?:e[+-]?\d++)?))",
    re.DOTALL | re.IGNORECASE | re.ASCII,
)

# Each setting's values: a switch has its words, a number its range.
_SWITCH = (b"off", b"on")
_SETTINGS: dict[str, list[tuple[str, tuple[bytes, ...] | range]]] = {
    "encode_sparse_array": [
        ("sparse_as_object", _SWITCH),
        ("sparse_ratio", range(_INT_MAX + 1)),
        ("sparse_safe", range(_INT_MAX + 1)),
    ],
    "encode_max_depth": [("encode_depth", range(1, _INT_MAX + 1))],
    "decode_max_depth": [("decode_depth", range(1, _INT_MAX + 1))],
    "encode_number_precision": [("precision", range(1, 15))],
    "encode_keep_buffer": [("keep_buffer", _SWITCH)],
    "encode_invalid_numbers": [("encodes_invalid", (*_SWITCH, b"null"))],
    "decode_invalid_numbers": [("decodes_invalid", _SWITCH)],
}
_SETTING_NAMES = [name for settings in _SETTINGS.values() for name, _ in settings]


class Json:
    def __init__(self) -> None:
        self.sparse_as_object, self.sparse_ratio, self.sparse_safe = 0, 2, 10
        self.encode_depth = self.decode_depth = 1000
        self.precision = 14
        self.keep_buffer, self.encodes_invalid, self.decodes_invalid = 1, 0, 1
        self._decoder = json.JSONDecoder(parse_int=float, parse_constant=self._decode_constant, strict=False)

    def library(self) -> dict[str, Any]:
        settings: dict[str, Callable[..., Any]] = {name: partial(self._configure, name) for name in _SETTINGS}
        constants = {"null": NULL, "_NAME": "cjson", "_VERSION": "2.1.0"}
        return {"encode": self._encode, "decode": self._decode, **settings, **constants}

    def _configure(self, function: str, *args: LuaValue) -> tuple[int | bytes, ...]:
        """Changes the settings that were given, and returns all of them."""
        settings = _SETTINGS[function]
        if len(args) > len(settings):
            raise ArgumentError(len(settings) + 1, "found too many arguments")
        results: list[int | bytes] = []
        for position, (name, allowed) in enumerate(settings, 1):
            if position <= len(args) and args[position - 1] is not None:
                setattr(self, name, _setting(args, position, allowed))
            value = getattr(self, name)
            results.append(
                value if isinstance(allowed, range) else bool(value) if value < 2 else allowed[value]
            )
        return tuple(results)

    def _encode(self, *args: LuaValue) -> bytes:
        if len(args) != 1:
            raise ArgumentError(1, "expected 1 argument")
        try:
            return self._text(args[0], 1)
        except RecursionError:
            raise LibraryError("Cannot serialise, excessive nesting") from None

    def _text(self, value: LuaValue, depth: int) -> bytes:
        if isinstance(value, bytes):
            return _quoted(value)
        if isinstance(value, float):
            return self._number(value)
        if isinstance(value, bool):
            return b"true" if value else b"false"
        if value is None or value is NULL:
            return b"null"
        if not isinstance(value, Table):
            raise _cannot_serialise(value, "type not supported")
        if depth > self.encode_depth:
            raise LibraryError(f"Cannot serialise, excessive nesting ({depth})")
        # Plain loops, since a comprehension would halve the depth that Python's recursion limit allows.
        pairs, parts = value.items(), []
        if length := self._array_length(value, pairs):
            by_index = dict(pairs)
            for index in range(1, length + 1):
                parts.append(self._text(by_index.get(index), depth + 1))
            return b"[%b]" % b",".join(parts)
        for key, item in pairs:
            parts.append(b"%b:%b" % (self._key(key), self._text(item, depth + 1)))
        return b"{%b}" % b",".join(parts)

    def _key(self, key: LuaValue) -> bytes:
        if isinstance(key, bytes):
            return _quoted(key)
        if isinstance(key, float):
            return b'"%b"' % self._number(key)
        raise _cannot_serialise(key, "table key must be a number or string")

    def _number(self, number: float) -> bytes:
        if math.isfinite(number) or self.encodes_invalid == 1:
            return b"nan" if math.isnan(number) else number_text(number, self.precision)
        if not self.encodes_invalid:
            raise _cannot_serialise(number, "must not be NaN or Inf")
        return b"null"

    def _array_length(self, table: Table, pairs: list[tuple[LuaValue, LuaValue]]) -> int:
        """The highest index, or 0 for a table that is written as an object."""
        highest = 0.0
        for key, _ in pairs:
            if not (isinstance(key, float) and key >= 1 and key.is_integer()):
                return 0
            highest = max(highest, key)
        dense = not self.sparse_ratio or highest <= max(len(pairs) * self.sparse_ratio, self.sparse_safe)
        if dense and highest <= len(pairs) + _MOST_GAPS:
            return int(highest)
        if not self.sparse_as_object:
            raise _cannot_serialise(table, "excessively sparse array")
        return 0

    def _decode(self, *args: LuaValue) -> WithNulls:
        if len(args) != 1:
            raise ArgumentError(1, "expected 1 argument")
        data = string_at(args, 1)
        if len(data) >= 2 and 0 in data[:2]:
            raise LibraryError("JSON parser does not support UTF-16 or UTF-32")
        text = as_text(data)
        self._check_depth(text)
        _check_surrogates(text)
        try:
            return WithNulls(self._parse(text))
        except json.JSONDecodeError as error:
            raise _explain(error) from None
        except RecursionError:
            raise LibraryError("Found too many nested data structures") from None

    def _parse(self, text: str) -> Any:
        try:
            return self._decoder.decode(text)
        except json.JSONDecodeError:
            if self.decodes_invalid:
                with suppress(json.JSONDecodeError, OverflowError):
                    return self._decoder.decode(_STRING_OR_NUMBER.sub(_as_json, text))
            raise

    def _decode_constant(self, name: str) -> float:
        if not self.decodes_invalid:
            raise LibraryError("Expected value but found invalid number")
        return float(name)

    def _check_depth(self, text: str) -> None:
        if text.count("[") + text.count("{") <= self.decode_depth:
            return
        depth = 0
        for token in _STRING_OR_BRACKET.finditer(text):
            depth += (token[0] in "[{") - (token[0] in "]}")
            if depth > self.decode_depth:
                raise LibraryError(
                    f"Found too many nested data structures ({depth}) at character {token.end()}"
                )


def call_with_settings(packed: bytes, function: bytes, *args: LuaValue) -> tuple[Any, ...]:
    """For the modules of `cjson.new`. Their settings are a Lua string, so that Lua's collector frees them.

    Returns the settings as they are afterwards, and then the function's results.
    """
    codec, name = Json(), as_text(function)
    for setting, value in zip(_SETTING_NAMES, packed.split(), strict=False):
        setattr(codec, setting, int(value))
    try:
        results = codec.library()[name](*args)
    except ArgumentError as error:
        raise LibraryError(f"bad argument #{error.position} to '{name}' ({error})") from None
    packed = b" ".join(b"%d" % getattr(codec, setting) for setting in _SETTING_NAMES)
    return packed, *(results if isinstance(results, tuple) else [results])


def _setting(args: tuple[LuaValue, ...], position: int, allowed: tuple[bytes, ...] | range) -> int:
    if isinstance(allowed, range):
        number = integer_at(args, position)
        if number not in allowed:
            raise ArgumentError(1, f"expected integer between {allowed[0]} and {allowed[-1]}")
        return number
    if isinstance(given := args[position - 1], bool):
        return given
    if (word := string_at(args, position)) not in allowed:
        raise ArgumentError(position, f"invalid option '{as_text(word)}'")
    return allowed.index(word)


def _as_json(token: re.Match[str]) -> str:
    if not (number := token[1]):
        return token[0]
    return json.dumps(float.fromhex(number) if "x" in number.lower() else float(number))


def _quoted(text: bytes) -> bytes:
    return b'"%b"' % _NEEDS_ESCAPE.sub(_escape, text)


def _escape(match: re.Match[bytes]) -> bytes:
    return _ESCAPES[match[0]]


def _cannot_serialise(value: LuaValue, reason: str) -> LibraryError:
    return LibraryError(f"Cannot serialise {type_name(value)}: {reason}")


def _check_surrogates(text: str) -> None:
    """Python accepts half a surrogate pair, which has no UTF-8 form."""
    if "\\ud" in text or "\\uD" in text:
        for escape in _ESCAPE.finditer(text):
            if escape[1]:
                raise _unexpected("value", "invalid unicode escape code", text, escape.start())


def _explain(error: json.JSONDecodeError) -> LibraryError:
    """Python's complaint in cjson's words, which clients match."""
    text, at = error.doc, error.pos
    if error.msg.startswith("Unterminated"):
        return _unexpected("value", "unexpected end of string", text, len(text))
    if error.msg.startswith("Invalid"):
        found = "invalid unicode escape code" if "uXXXX" in error.msg else "invalid escape code"
        return _unexpected("value", found, text, text.rfind("\\", 0, at + 1))
    if error.msg.startswith("Illegal trailing comma"):  # since Python 3.13
        at = len(text) - len(text[at + 1 :].lstrip())
    if "',' delimiter" in error.msg:
        expected = "comma or array end" if _innermost(text[:at]) == "[" else "comma or object end"
    elif "property name" in error.msg or "end of object" in error.msg:
        expected = "object key string"
    else:
        expected = "colon" if "':'" in error.msg else "the end" if "Extra" in error.msg else "value"
    found = next(name for pattern, name in _TOKENS.items() if re.compile(pattern).match(text, at))
    return _unexpected(expected, found, text, at)


def _innermost(text: str) -> str:
    opened = []
    for token in _STRING_OR_BRACKET.findall(text):
        if token in "[{":
            opened.append(token)
        elif token in "]}":
            opened.pop()
    return str(opened[-1])


def _unexpected(expected: str, found: str, text: str, at: int) -> LibraryError:
    return LibraryError(f"Expected {expected} but found {found} at character {len(as_bytes(text[:at])) + 1}")
