"""`cjson`: JSON, and the settings by which it is read and written."""

from collections.abc import Callable
from functools import partial
from typing import Any

from slotkeeper_node.protocol.errors import as_text
from slotkeeper_node.scripting.libraries.arguments import integer_at, string_at
from slotkeeper_node.scripting.libraries.json_text import Settings, decode, encode
from slotkeeper_node.scripting.lua.machine import LuaValue, Machine
from slotkeeper_node.scripting.lua.values import NULL, ArgumentError, LibraryError

_INT_MAX = 2**31 - 1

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
    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self.settings = Settings()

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
                setattr(self.settings, name, _setting(args, position, allowed))
            value = getattr(self.settings, name)
            results.append(
                value if isinstance(allowed, range) else bool(value) if value < 2 else allowed[value]
            )
        return tuple(results)

    def _encode(self, *args: LuaValue) -> bytes:
        if len(args) != 1:
            raise ArgumentError(1, "expected 1 argument")
        return encode(self._machine, self.settings, args[0])

    def _decode(self, *args: LuaValue) -> LuaValue:
        if len(args) != 1:
            raise ArgumentError(1, "expected 1 argument")
        data = string_at(args, 1)
        if len(data) >= 2 and 0 in data[:2]:
            raise LibraryError("JSON parser does not support UTF-16 or UTF-32")
        return decode(self._machine, self.settings, data)


def call_with_settings(machine: Machine, packed: bytes, function: bytes, *args: LuaValue) -> tuple[Any, ...]:
    """For the modules of `cjson.new`. Their settings are a Lua string, so that Lua's collector frees them.

    Returns the settings as they are afterwards, and then the function's results.
    """
    codec, name = Json(machine), as_text(function)
    for setting, value in zip(_SETTING_NAMES, packed.split(), strict=False):
        setattr(codec.settings, setting, int(value))
    try:
        results = codec.library()[name](*args)
    except ArgumentError as error:
        raise LibraryError(f"bad argument #{error.position} to '{name}' ({error})") from None
    packed = b" ".join(b"%d" % getattr(codec.settings, setting) for setting in _SETTING_NAMES)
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
