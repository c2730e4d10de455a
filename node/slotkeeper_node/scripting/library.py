"""A function library, and its first line: `#!lua name=...`."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

from slotkeeper_node.protocol.errors import CommandError, as_text
from slotkeeper_node.scripting.flags import Traits, split_shebang

if TYPE_CHECKING:
    from slotkeeper_node.scripting.lua.machine import Reference

BAD_NAME = (
    "Library names can only contain letters, numbers, or underscores(_) "
    "and must be at least one character long"
)


@dataclass(frozen=True, slots=True)
class Function:
    name: bytes
    callback: "Reference"
    traits: Traits
    description: bytes | None


@dataclass(frozen=True, slots=True)
class Library:
    name: bytes
    code: bytes
    functions: dict[bytes, Function]
    """By name in lower case."""


def is_name(text: bytes) -> bool:
    return re.fullmatch(rb"\w+", text) is not None


def portable(code: bytes) -> bytes:
    """With Redis's name for Valkey's `server.register_function`. Redis exits over a library that uses it."""
    if re.search(rb"\blocal\s+server\b", code):
        return code
    return re.sub(rb"(?<![\w.])server(?=\.register_function\b)", b"redis", code)


def parse_library(code: bytes) -> tuple[bytes, bytes]:
    """The library's name and its Lua source."""
    if not code.startswith(b"#!"):
        raise CommandError("ERR Missing library metadata")
    try:
        (engine, *options), body = split_shebang(code)
    except ValueError:
        raise CommandError("ERR Invalid library metadata") from None
    name = None
    for option in options:
        key, equals, value = option.partition(b"=")
        if key.lower() + equals != b"name=":
            raise CommandError(f"ERR Invalid metadata value given: {as_text(option)}")
        if name is not None:
            raise CommandError("ERR Invalid metadata value, name argument was given multiple times")
        name = value
    if name is None:
        raise CommandError("ERR Library name was not given")
    if not is_name(name):
        raise CommandError(f"ERR {BAD_NAME}")
    if engine.lower() != b"#!lua":
        raise CommandError(f"ERR Engine '{as_text(engine[2:])}' not found")
    return name, body
