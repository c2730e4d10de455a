"""A replica's link to its primary, as the rules and the reports see it. Its driver has the socket."""

from collections.abc import Callable
from typing import Protocol, TypeAlias

from slotkeeper_node.config.options.replication import Address
from slotkeeper_node.persistence.codes import Dialect

Handover: TypeAlias = Callable[[bool], None]
"""Given one, a link's first PSYNC asks the peer to take over. It is told whether the peer did."""


class Transfer(Protocol):
    """A snapshot on its way in."""

    size: int
    received: int
    heard_at: float


class Link(Protocol):
    address: Address
    node_id: str
    state: str
    """As ROLE names it."""
    problem: str
    """Why the last try failed, until one succeeds."""
    dialect: Dialect
    """Whose later commands and payloads the primary's stream may hold."""
    drained: bool
    """The primary closed the last link between two writes, and all that it carried has been applied."""

    @property
    def up(self) -> bool: ...

    @property
    def download(self) -> Transfer | None: ...

    @property
    def unapplied_size(self) -> int: ...

    def down_for(self) -> float:
        """Seconds since the primary was last heard over a working link."""

    def acknowledge_soon(self) -> None: ...

    def log_progressed(self) -> None: ...

    def tick(self) -> None: ...

    def reconnect(self) -> None: ...

    def stop(self) -> None: ...


OpenLink: TypeAlias = Callable[[Address, str, Handover | None], Link]
"""Takes the primary's address, and its node ID if that is known."""
