"""RESP2 as a client speaks it, through hiredis.

redis-py's connections are not used: they await each line, and the wire must own its sockets' timeouts.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import hiredis

Command = Sequence[str | bytes | int]

_INCOMPLETE = object()


class ProtocolError(Exception):
    """What came is not RESP."""


@dataclass
class ErrorReply(Exception):  # noqa: N818 (it is returned, not raised)
    message: str


def pack(commands: Sequence[Command]) -> bytes:
    return b"".join(hiredis.pack_command(cast(Any, tuple(command))) for command in commands)


class Replies:
    """Reads a stream of them, however it is cut. Strings come as bytes."""

    def __init__(self) -> None:
        self._reader = hiredis.Reader(ProtocolError, ErrorReply, notEnoughData=_INCOMPLETE)

    def after(self, data: bytes) -> list[Any]:
        """The replies that these bytes complete."""
        self._reader.feed(data)
        return list(iter(self._reader.gets, _INCOMPLETE))
