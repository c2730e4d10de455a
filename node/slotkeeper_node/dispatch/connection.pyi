from asyncio import Future, Protocol
from collections.abc import Callable
from typing import Any

from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.dispatch.outbox import Outbox, Sender
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.protocol.replies import Reply
from slotkeeper_node.store.database import Database

class Intake:
    """The limits and counters that all connections share."""

    max_bulk_length: int
    query_buffer_limit: int
    bytes_received: int
    reads: int
    overflows: int
    """How many connections were closed for too much input."""
    meter: Callable[[Connection, list[bytes] | None, int, int], None] | None
    """Told each request, its nanoseconds and its reply's size. A reply after a wait comes with no request."""

    def __init__(self, on_open: Callable[[Connection], None]) -> None: ...

class Connection(Sender, Protocol):
    """A handler may return an awaitable. It is cancelled if the client goes, so shield what must finish."""

    library_name: bytes
    library_version: bytes

    def __init__(self, dispatcher: Dispatcher, outbox: Outbox, intake: Intake, db: Database) -> None: ...
    @property
    def input_size(self) -> int: ...
    @property
    def bytes_received(self) -> int: ...
    @property
    def requests_answered(self) -> int: ...
    @property
    def reads(self) -> int:
        """How many times bytes have arrived."""

    @property
    def suspension(self) -> Future[Any] | None:
        """What it is waiting for, while it is blocked or postponed."""

    def refuse(self, error: CommandError) -> None:
        """Sends an error and hangs up."""

def push_to_all(clients: tuple[Client, ...], reply: Reply) -> None:
    """It is encoded once for each protocol."""
