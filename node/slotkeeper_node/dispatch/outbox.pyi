from asyncio import Transport
from collections.abc import Callable
from typing import Any

from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.journal import Journal

class Gate:
    @property
    def sequence(self) -> int: ...
    def open_through(self, sequence: int) -> None:
        """Lets out the replies that depend on no journal unit after this one."""

    def remove(self) -> None: ...

class Outbox:
    bytes_sent: int
    writes: int
    on_backlog: Callable[[Any], None]
    """Called with a connection whose output cannot all leave yet."""

    def __init__(self, journal: Journal) -> None: ...
    def add_gate(self, through: int | None = None) -> Gate:
        """A gate that is open through that unit of the journal, or else through the present moment."""

    def has_cleared(self, sequence: int) -> bool:
        """Whether the journal's units up to this one are safe enough to be acknowledged."""

    def drop_held(self) -> None:
        """Closes every connection with a held reply, for when the writes behind it may not survive."""

    @property
    def waiting_count(self) -> int: ...
    def flush(self) -> None: ...

class Sender(Client):
    @property
    def transport(self) -> Transport: ...
    @property
    def fd(self) -> int: ...
    @property
    def bytes_sent(self) -> int: ...
    @property
    def output_size(self) -> int: ...
    def write(self, data: bytes) -> None:
        """Sends bytes that are already encoded, in order with replies. They wait for no gate of their own."""

    async def drained(self) -> None:
        """Returns once the peer has read enough for more to be written, or the connection has closed."""
