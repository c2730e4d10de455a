from asyncio import Future
from collections.abc import Callable, Sized
from typing import Any

from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.flags import Origin
from slotkeeper_node.dispatch.journal import Journal
from slotkeeper_node.dispatch.transaction import Transaction
from slotkeeper_node.protocol.encoder import Broadcast
from slotkeeper_node.protocol.replies import Reply
from slotkeeper_node.store.database import Database

class Client:
    db: Database
    protocol: int
    name: bytes
    address: str
    """As CLIENT LIST shows it: `host:port`, `[host]:port` or `path:0`."""
    local_address: str
    user: Any
    """Its ACL user. Only the security layer looks inside."""
    last_active: int
    transaction: Transaction | None
    """Set from MULTI until EXEC starts."""
    in_exec: bool
    audience: int
    """The Audience of its writes. Only a script narrows it."""
    silent: bool
    """Replies are dropped. Pushes are not."""
    replies_to_skip: int
    """How many replies to drop, counting that of the running command."""

    def __init__(self, origin: Origin, journal: Journal, db: Database) -> None: ...
    @property
    def id(self) -> int: ...
    @property
    def origin(self) -> Origin: ...
    @property
    def journal(self) -> Journal: ...
    @property
    def created(self) -> int: ...
    @property
    def closed(self) -> bool: ...
    @property
    def now(self) -> int:
        """Unix time in milliseconds, the same throughout a command, transaction or script."""

    @property
    def may_block(self) -> bool:
        """False inside a transaction or script, and in a replayed stream."""

    @property
    def command(self) -> Command | None:
        """The running command, or else the last one."""

    @property
    def args(self) -> list[bytes]:
        """The whole request. Only valid while its handler runs."""

    @property
    def request_flags(self) -> int:
        """The flags of the request being admitted. Those of EXEC include the queued commands'."""

    @property
    def marks(self) -> int: ...
    def has(self, marks: int) -> bool:
        """Whether it has any of these marks."""

    def mark(self, marks: int, on: bool = True) -> None: ...
    def changed(self, key: bytes, event: str | None, count: int = 1) -> None:
        """Reports a change, named as a keyspace event. The request will reach replicas and the log."""

    def shrank(self, key: bytes, value: Sized, event: str, count: int = 1) -> None:
        """Like `changed`, and deletes the key if its collection is now empty."""

    def propagate(self, *args: bytes | str | int, audience: int = ...) -> None:
        """Records this command in place of the request. May be called several times."""

    def propagate_verbatim(self) -> None:
        """Records the request although it changed no key."""

    def propagate_nothing(self) -> None: ...
    def push(self, reply: Reply | Broadcast, *, after_reply: bool = False) -> None:
        """Sends a message out of band. `after_reply` keeps it behind the running request's reply."""

    def hold_replies(self, until: Future[bool]) -> None:
        """Requests run on, but no reply leaves before `until` is true. If false, the client is closed."""

    def close(self) -> None: ...
    def close_after_reply(self) -> None: ...
    def on_close(self, callback: Callable[[Client], object]) -> None:
        """Registering the same callback again has no effect."""
