"""RESP2 as a client speaks it.

A rebalance passes every key's name through here twice. redis-py's own codec, which awaits each line, would
spend most of the operator's time on that.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

Command = Sequence[str | bytes | int]

_DEEPEST = 8
_BULK, _SIMPLE, _INTEGER, _ARRAY, _ERROR = b"$+:*-"


class ProtocolError(Exception):
    """What came is not RESP2."""


@dataclass(frozen=True)
class ErrorReply:
    message: str


class _IncompleteError(Exception):
    """The rest of the reply has yet to come."""


def pack(commands: Sequence[Command]) -> bytes:
    parts = []
    for command in commands:
        parts.append(b"*%d\r\n" % len(command))
        for word in command:
            data = word if isinstance(word, bytes) else str(word).encode()
            parts.append(b"$%d\r\n%b\r\n" % (len(data), data))
    return b"".join(parts)


def take_replies(buffer: bytearray) -> list[Any]:
    """Removes the whole replies from the front of the buffer. Strings come as bytes."""
    replies, position = [], 0
    try:
        while position < len(buffer):
            reply, position = _parse(buffer, position, depth=0)
            replies.append(reply)
    except _IncompleteError:
        pass
    except ValueError:
        raise ProtocolError("a length or an integer is not a number") from None
    del buffer[:position]
    return replies


def _parse(buffer: bytearray, start: int, depth: int) -> tuple[Any, int]:
    """One reply, and where the next begins."""
    line_end = buffer.find(b"\r\n", start)
    if line_end < 0:
        raise _IncompleteError
    kind, text, position = buffer[start], buffer[start + 1 : line_end], line_end + 2
    if kind == _SIMPLE:
        return bytes(text), position
    if kind == _ERROR:
        return ErrorReply(text.decode(errors="replace")), position
    if kind == _INTEGER:
        return int(text), position
    if kind != _BULK and kind != _ARRAY:
        raise ProtocolError(f"no reply starts with {chr(kind)!r}")
    if (length := int(text)) < 0:
        return None, position
    if kind == _BULK:
        if (end := position + length) + 2 > len(buffer):
            raise _IncompleteError
        return bytes(buffer[position:end]), end + 2
    if depth == _DEEPEST:
        raise ProtocolError("its arrays are nested too deeply")
    items = []
    for _ in range(length):
        item, position = _parse(buffer, position, depth + 1)
        items.append(item)
    return items, position
