"""What the SENTINEL commands need of the process around the core."""

from typing import Protocol

from slotkeeper_node.protocol.errors import CommandError, as_text
from slotkeeper_node.protocol.replies import Reply
from slotkeeper_node.sentinel.core import Sentinel
from slotkeeper_node.sentinel.monitor import Monitor

TRAITS = "admin sentinel"
CRASH_POINTS = {b"crash-after-election": "+elected-leader", b"crash-after-promotion": "+promoted-slave"}


class Host(Protocol):
    fatal_events: set[str]

    def flush(self) -> None: ...
    async def save(self) -> bool: ...
    async def resolve(self, host: str) -> str: ...
    def describe_scripts(self) -> Reply: ...


def monitor_named(sentinel: Sentinel, name: bytes) -> Monitor:
    if (monitor := sentinel.monitors.get(as_text(name))) is None:
        raise CommandError("ERR No such master with that name")
    return monitor
