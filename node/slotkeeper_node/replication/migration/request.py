"""MIGRATE's arguments."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from slotkeeper_node.dispatch.keyspecs import KeyUse
from slotkeeper_node.protocol.errors import SYNTAX, CommandError, as_text
from slotkeeper_node.protocol.numbers import integer_or_none, parse_integer

KEY_FLAGS = "RW access delete"

_KEY_USE = frozenset(KEY_FLAGS.split())
_KEY_POSITION, _FIRST_OPTION = 3, 6
_OPTION_VALUES = {b"auth": 1, b"auth2": 2}
_DEFAULT_MILLISECONDS = 1000


class Target(NamedTuple):
    host: str
    port: int
    # The arguments of AUTH. They are part of the identity, so that nobody inherits another's login.
    login: tuple[bytes, ...]


@dataclass(frozen=True)
class Request:
    target: Target
    database: int
    timeout: float
    keys: list[bytes]
    copy: bool
    replace: bool


def parse_request(args: Sequence[bytes]) -> Request:
    _, host, port, key, database, timeout = args[:_FIRST_OPTION]
    keys, flags = [key], set()
    login: Sequence[bytes] = ()
    position = _FIRST_OPTION
    while position < len(args):
        option = args[position].lower()
        position += 1
        if option in (b"copy", b"replace"):
            flags.add(option)
        elif option in _OPTION_VALUES and position + _OPTION_VALUES[option] <= len(args):
            login = args[position : position + _OPTION_VALUES[option]]
            position += len(login)
        elif option != b"keys":
            raise CommandError(SYNTAX)
        elif key:
            raise CommandError(
                "ERR When using MIGRATE KEYS option, the key argument must be set to the empty string"
            )
        else:
            keys = list(dict.fromkeys(args[position:]))
            break
    milliseconds = parse_integer(timeout)
    return Request(
        Target(as_text(host), integer_or_none(port) or 0, tuple(login)),
        parse_integer(database),
        (milliseconds if milliseconds > 0 else _DEFAULT_MILLISECONDS) / 1000,
        keys,
        copy=b"copy" in flags,
        replace=b"replace" in flags,
    )


def find_option(args: Sequence[bytes], wanted: bytes) -> int | None:
    """Where it stands. What follows KEYS, AUTH or AUTH2 is no option, whatever it reads."""
    position = _FIRST_OPTION
    while position < len(args):
        if (option := args[position].lower()) == wanted:
            return position
        position += len(args) if option == b"keys" else 1 + _OPTION_VALUES.get(option, 0)
    return None


def find_keys(args: Sequence[bytes]) -> list[KeyUse]:
    if (position := find_option(args, b"keys")) is None:
        return [KeyUse(_KEY_POSITION, _KEY_USE)]
    return [] if args[_KEY_POSITION] else [KeyUse(at, _KEY_USE) for at in range(position + 1, len(args))]
