"""A connection to an instance that reopens itself, and matches replies to requests."""

from collections import deque
from collections.abc import Callable
from math import inf
from typing import TypeAlias

from slotkeeper_node.sentinel.addresses import Address
from slotkeeper_node.sentinel.connection import Connection
from slotkeeper_node.sentinel.context import Context
from slotkeeper_node.sentinel.outbox import Close, Open, Send, Words

Handler: TypeAlias = Callable[[object], None]
"""Gets a reply: bytes, a status as str, int, a list, None or a CommandError."""


class Link:
    def __init__(
        self,
        context: Context,
        address: Address,
        on_open: Callable[[], None],
        on_push: Handler | None = None,
        *,
        turns_raw: bool = False,
    ) -> None:
        """With `turns_raw`, bare bytes follow the replies to `on_open`, and are pushed as they arrive."""
        self.turns_raw = turns_raw
        self.connection: Connection | None = None
        self.is_up = False
        self.local_host = ""
        self.heard_at = context.clock()
        self.awaited: deque[Handler | None] = deque()
        self._context = context
        self._address = address
        self._on_open = on_open
        self._on_push = on_push
        self._opened_at = -inf

    def age(self, now: int) -> float:
        """The time since the last attempt to connect."""
        return now - self._opened_at

    def maintain(self, now: int, retry_period: int, patience: int) -> None:
        """Connects if need be, and gives up on an attempt after `patience`."""
        if self.is_up:
            return
        if self.connection and self.age(now) > patience:
            self.drop()
        if not self.connection and self.age(now) >= retry_period:
            self.connection, self._opened_at = Connection(self, self._address), now
            self._context.outbox.effects.append(Open(self.connection))

    def hurry(self) -> None:
        """If it is not up, the next attempt is due now."""
        if not self.is_up:
            self.drop()
            self._opened_at = -inf

    def request(self, words: Words, handler: Handler | None = None) -> None:
        if self.connection and self.is_up:
            self.awaited.append(handler)
            self._context.outbox.effects.append(Send(self.connection, words))

    def can_ask(self, handler: Handler) -> bool:
        """Replies come in order, so asking again before the last answer would only grow a queue."""
        return self.is_up and handler not in self.awaited

    def begin(self, local_host: str) -> None:
        self.is_up, self.local_host, self.heard_at = True, local_host, self._context.clock()
        self._on_open()

    def deliver(self, reply: object) -> None:
        self.heard_at = self._context.clock()
        if handler := self.awaited.popleft() if self.awaited else self._on_push:
            handler(reply)

    def drop(self) -> None:
        if self.connection:
            self._context.outbox.effects.append(Close(self.connection))
        self.connection, self.is_up = None, False
        self.awaited.clear()
