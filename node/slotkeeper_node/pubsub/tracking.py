"""Client-side caching: tells clients when a key that they may have cached has changed."""

import asyncio
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass, field

from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.clients import Clients
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.dispatch.flags import Flag, Mark
from slotkeeper_node.dispatch.hooks import Observer
from slotkeeper_node.dispatch.transaction import BOOKKEEPING_EVENTS
from slotkeeper_node.protocol.replies import Push
from slotkeeper_node.store.database import Database

CHANNEL = b"__redis__:invalidate"

_EVICTIONS_PER_SLICE = 1000


@dataclass
class Interest:
    """What a client asked for in CLIENT TRACKING ON."""

    modes: set[bytes] = field(default_factory=set)
    """Any of bcast, optin, optout and noloop."""
    redirect: int = 0
    prefixes: list[bytes] = field(default_factory=list)
    redirect_broken: bool = False


@dataclass
class _Prefix:
    clients: set[Client] = field(default_factory=set)
    # The keys changed in this turn of the event loop, each with who changed it last.
    changes: dict[bytes, Client | None] = field(default_factory=dict)


class Tracking:
    def __init__(self, dispatcher: Dispatcher, clients: Clients) -> None:
        self._journal = dispatcher.journal
        self._clients = clients
        self.interests: dict[Client, Interest] = {}
        self.max_keys = 0
        # Holds IDs, so that a client's end needs no search of the table.
        self._readers: OrderedDict[bytes, set[int]] = OrderedDict()
        self._reader_count = 0
        self._prefixes: dict[bytes, _Prefix] = {}
        self._broadcast_due = self._flush_due = False
        self._observer = dispatcher.add_observer(
            Observer(self._remember, commands=Flag.READONLY, active=False)
        )
        self._journal.database_listeners.append(self._database_replaced)

    def start(self, client: Client, interest: Interest) -> None:
        """Replaces the client's interest, except that its prefixes add up."""
        if not self.interests:
            self._journal.key_listeners.append(self._key_changed)
            self._observer.active = True
        earlier = self.interests.get(client, Interest())
        interest.prefixes = sorted({*earlier.prefixes, *interest.prefixes})
        self.interests[client] = interest
        for prefix in interest.prefixes:
            self._prefixes.setdefault(prefix, _Prefix()).clients.add(client)
        client.mark(Mark.TRACKING)
        client.on_close(self.stop)

    def stop(self, client: Client) -> None:
        if (interest := self.interests.pop(client, None)) is None:
            return
        client.mark(Mark.TRACKING | Mark.CACHING, False)
        for prefix in interest.prefixes:
            self._prefixes[prefix].clients.remove(client)
            if not self._prefixes[prefix].clients:
                del self._prefixes[prefix]
        if not self.interests:
            self._journal.key_listeners.remove(self._key_changed)
            self._observer.active = False
            self._forget_readers()

    def trim(self) -> bool:
        """Invalidates the oldest keys of a table that is over its limit. True if there are more."""
        excess = len(self._readers) - self.max_keys if self.max_keys else 0
        for _ in range(min(excess, _EVICTIONS_PER_SLICE)):
            # A push can close the last tracking client, which empties the table.
            if self._readers:
                self._invalidate(next(iter(self._readers)), None)
        return excess > _EVICTIONS_PER_SLICE

    def statistics(self) -> dict[str, int]:
        return {
            "tracking_total_keys": len(self._readers),
            "tracking_total_items": self._reader_count,
            "tracking_total_prefixes": len(self._prefixes),
        }

    def _remember(self, client: Client, command: Command, args: list[bytes], _microseconds: int) -> None:
        # Once a script reads a key, whoever ran it may cache that key.
        reader = self._journal.author or client
        interest = self.interests.get(reader)
        if interest is None or b"bcast" in interest.modes or "scripting" in command.declaration.categories:
            return
        if (b"optout" if reader.has(Mark.CACHING) else b"optin") in interest.modes:
            return
        for key in command.keys(args):
            readers = self._readers.setdefault(key, set())
            self._reader_count += reader.id not in readers
            readers.add(reader.id)
        if 0 < self.max_keys < len(self._readers):
            self.trim()

    def _key_changed(self, _db: Database, key: bytes, event: str | None) -> None:
        if event in BOOKKEEPING_EVENTS:
            return
        # Whoever happened to set off an expiry or eviction did not make that change, and must hear of it.
        author = None if event in ("expired", "evicted") else self._journal.author
        for prefix, group in self._prefixes.items():
            if key.startswith(prefix):
                group.changes[key] = author
                if not self._broadcast_due:
                    self._broadcast_due = True
                    asyncio.get_running_loop().call_soon(self._broadcast)
        if key in self._readers:
            # Eviction comes before the command that needs the room, and so does its message.
            self._invalidate(key, author, after_reply=event != "evicted")

    def _invalidate(self, key: bytes, author: Client | None, *, after_reply: bool = True) -> None:
        readers = self._readers.pop(key)
        self._reader_count -= len(readers)
        for client in filter(None, map(self._clients.get, readers)):
            interest = self.interests.get(client)
            if interest and b"bcast" not in interest.modes and not _is_echo(interest, client, author):
                self._send(client, [key], after_reply=after_reply)

    def _broadcast(self) -> None:
        self._broadcast_due = False
        for group in list(self._prefixes.values()):
            changes, group.changes = group.changes, {}
            for client in list(group.clients) if changes else ():
                interest = self.interests.get(client, Interest())
                if keys := sorted(key for key, by in changes.items() if not _is_echo(interest, client, by)):
                    self._send(client, keys)

    def _database_replaced(self, _db: Database, _successor: Database | None) -> None:
        # FLUSHALL replaces each database in turn, and one message covers them all.
        if self.interests and not self._flush_due:
            self._flush_due = True
            self._journal.after_unit(self._invalidate_everything)
        self._forget_readers()

    def _invalidate_everything(self) -> None:
        self._flush_due = False
        for client in list(self.interests):
            self._send(client, None)

    def _forget_readers(self) -> None:
        self._readers.clear()
        self._reader_count = 0

    def _send(self, client: Client, keys: Sequence[bytes] | None, *, after_reply: bool = True) -> None:
        if (interest := self.interests.get(client)) is None:
            return
        target = self._clients.get(interest.redirect) if interest.redirect else client
        if target is None:
            interest.redirect_broken = True
            if client.protocol > 2:
                client.push(Push((b"tracking-redir-broken", interest.redirect)), after_reply=after_reply)
        elif target.protocol > 2:
            target.push(Push((b"invalidate", keys)), after_reply=after_reply)
        elif interest.redirect and target.has(Mark.SUBSCRIBED):
            target.push(Push((b"message", CHANNEL, keys)), after_reply=after_reply)


def _is_echo(interest: Interest, client: Client, author: Client | None) -> bool:
    return author is client and b"noloop" in interest.modes
