"""One socket to an instance, as the core and its driver both know it."""

from collections.abc import Sized
from typing import Protocol

from slotkeeper_node.sentinel.addresses import Address


class Owner(Protocol):
    """The link that asked for a connection, and may since have moved on to another."""

    turns_raw: bool
    connection: "Connection | None"

    @property
    def awaited(self) -> Sized: ...
    def begin(self, local_host: str) -> None: ...
    def deliver(self, reply: object) -> None: ...
    def drop(self) -> None: ...


class Connection:
    """The driver reports on it through the three methods, which do nothing once it is dropped."""

    def __init__(self, link: Owner, address: Address) -> None:
        self.address = address
        self._link = link

    @property
    def turns_raw(self) -> bool:
        return self._link.turns_raw

    @property
    def awaits_reply(self) -> bool:
        return bool(self._link.awaited)

    def established(self, local_host: str) -> None:
        if self._link.connection is self:
            self._link.begin(local_host)

    def received(self, reply: object) -> None:
        if self._link.connection is self:
            self._link.deliver(reply)

    def lost(self) -> None:
        if self._link.connection is self:
            self._link.drop()
