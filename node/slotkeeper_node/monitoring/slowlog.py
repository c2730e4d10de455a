"""The most recent commands that ran for too long."""

import itertools
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from slotkeeper_node.host import HOST

MAX_ARGUMENTS = 32
MAX_ARGUMENT_BYTES = 128


class SlowCommand(NamedTuple):
    id: int
    time: int
    microseconds: int
    words: list[bytes]
    address: bytes
    client_name: bytes


class SlowLog:
    def __init__(self) -> None:
        self.entries: deque[SlowCommand] = deque()
        self._ids = itertools.count()

    def resize(self, length: int) -> None:
        self.entries = deque(itertools.islice(self.entries, length), maxlen=length)

    def record(self, words: Sequence[bytes], microseconds: int, address: bytes, client_name: bytes) -> None:
        kept = [_shortened(word) for word in words[:MAX_ARGUMENTS]]
        if len(words) > MAX_ARGUMENTS:
            kept[-1] = b"... (%d more arguments)" % (len(words) - MAX_ARGUMENTS + 1)
        self.entries.appendleft(
            SlowCommand(next(self._ids), int(HOST.clock.time()), microseconds, kept, address, client_name)
        )


def _shortened(word: bytes) -> bytes:
    excess = len(word) - MAX_ARGUMENT_BYTES
    return b"%s... (%d more bytes)" % (word[:MAX_ARGUMENT_BYTES], excess) if excess > 0 else word
