"""Replies are plain values: the encoder picks the wire form for the client's protocol.

| Value | RESP2 | RESP3 |
|---|---|---|
| bytes | bulk string | bulk string |
| str | status | status |
| int | integer | integer |
| bool | integer | boolean |
| float | bulk string | double |
| None | null bulk string | null |
| list, tuple | array | array |
| dict | flat array | map |
| CommandError | error | error |

The classes below cover the rest.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any, TypeAlias

from slotkeeper_node.protocol.errors import CommandError


class Members(list[Any]):
    """A set in RESP3, an array in RESP2."""

    __slots__ = ()


class Push(list[Any]):
    """An out-of-band message in RESP3, an array in RESP2."""

    __slots__ = ()


class FlatMap(list[Any]):
    """Alternating keys and values: a map in RESP3, an array in RESP2."""

    __slots__ = ()


class Pairs(list[Any]):
    """Two-item tuples: nested arrays in RESP3, one flat array in RESP2."""

    __slots__ = ()


class Several(list[Any]):
    """Any number of replies to one request, with nothing around them."""

    __slots__ = ()


@dataclass(frozen=True, slots=True)
class Verbatim:
    """Text meant for people: a verbatim string in RESP3, a bulk string in RESP2."""

    text: bytes
    format: bytes = b"txt"


@dataclass(frozen=True, slots=True)
class BigNumber:
    digits: bytes


@dataclass(frozen=True, slots=True)
class Digits:
    """A float that is written in a way of its own: a double in RESP3, a bulk string in RESP2."""

    text: bytes


@dataclass(frozen=True, slots=True)
class Attributed:
    """A reply with attributes, which only RESP3 can carry."""

    attributes: "Mapping[Any, Reply]"
    reply: "Reply"


class Special(Enum):
    NULL_ARRAY = "null array"
    NO_REPLY = "no reply"


NULL_ARRAY = Special.NULL_ARRAY
NO_REPLY = Special.NO_REPLY
OK = "OK"

Reply: TypeAlias = (
    bytes
    | str
    | int
    | float
    | Sequence["Reply"]
    | Mapping[Any, "Reply"]
    | Verbatim
    | BigNumber
    | Digits
    | Attributed
    | Special
    | CommandError
    | None
)
