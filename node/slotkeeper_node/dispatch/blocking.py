"""Clients that wait for a key, served in the order in which they came."""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from math import ceil

from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.flags import Mark
from slotkeeper_node.dispatch.journal import Journal
from slotkeeper_node.host import HOST
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.protocol.numbers import parse_float, parse_integer
from slotkeeper_node.protocol.replies import NULL_ARRAY, Reply
from slotkeeper_node.store.database import Database

_END_OF_TIME = 2**63
_SURELY_IN_RANGE = 2**62
_RESTRICTED = int(Mark.RESTRICTED)
_Place = tuple[Database, bytes]


@dataclass(frozen=True, slots=True)
class Block:
    """What a handler returns to make its client wait. One that may not block gets `timed_out` at once."""

    keys: Sequence[bytes]
    timeout: int
    """In milliseconds. 0 waits for ever."""
    serve: Callable[[bytes], Reply]
    """Called with a key after it changed in any way. None keeps waiting. It must `propagate` what it does."""
    timed_out: Reply = NULL_ARRAY
    ends_without_key: bool = False
    """Whether `serve` is also called for a key that is gone."""


def parse_timeout_seconds(text: bytes) -> int:
    milliseconds = parse_float(text, "ERR timeout is not a float or out of range") * 1000
    return _checked_timeout(ceil(max(min(milliseconds, _END_OF_TIME), -1)))


def parse_timeout_milliseconds(text: bytes) -> int:
    return _checked_timeout(parse_integer(text, "ERR timeout is not an integer or out of range"))


def _checked_timeout(milliseconds: int) -> int:
    if milliseconds < 0:
        raise CommandError("ERR timeout is negative")
    if milliseconds > _SURELY_IN_RANGE and milliseconds + HOST.clock.time_ns() // 1_000_000 >= _END_OF_TIME:
        raise CommandError("ERR timeout is out of range")
    return milliseconds


@dataclass(slots=True)
class _Wait:
    block: Block
    args: list[bytes]
    db: Database
    reply: asyncio.Future[Reply]
    timer: asyncio.TimerHandle | None


class Waits:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._waits: dict[Client, _Wait] = {}
        self._queues: dict[_Place, dict[Client, None]] = {}
        self._ready: set[_Place] = set()
        self.on_served: list[Callable[[Client, list[bytes], int], object]] = []
        """Given a client that has waited, its request, and the microseconds that serving it took."""
        self.permit: Callable[[Client, list[bytes]], None] = lambda _client, _args: None
        """Raises CommandError if the client has lost the right to its request while it waited."""
        journal.database_listeners.append(self._database_replaced)

    def __len__(self) -> int:
        return len(self._waits)

    def __contains__(self, client: Client) -> bool:
        return client in self._waits

    def __iter__(self) -> Iterator[tuple[Client, Block]]:
        """Safe to release clients while iterating."""
        return iter([(client, wait.block) for client, wait in self._waits.items()])

    def statistics(self) -> dict[str, int]:
        waits = self._waits.values()
        needed = {(wait.db, key) for wait in waits if wait.block.ends_without_key for key in wait.block.keys}
        return {"total_blocking_keys": len(self._queues), "total_blocking_keys_on_nokey": len(needed)}

    def add(self, client: Client, block: Block, args: list[bytes]) -> asyncio.Future[Reply]:
        loop = asyncio.get_running_loop()
        timer = loop.call_later(block.timeout / 1000, self.time_out, client) if block.timeout else None
        if not self._waits:
            self._journal.key_listeners.append(self._key_changed)
        wait = self._waits[client] = _Wait(block, args, client.db, loop.create_future(), timer)
        for key in block.keys:
            self._queues.setdefault((client.db, key), {})[client] = None
        client.on_close(self.time_out)
        return wait.reply

    def time_out(self, client: Client) -> None:
        if wait := self._waits.get(client):
            self.release(client, wait.block.timed_out)

    def release(self, client: Client, reply: Reply) -> None:
        """Ends a client's wait with this reply, which may be an error."""
        wait = self._waits.pop(client)
        if not self._waits:
            self._journal.key_listeners.remove(self._key_changed)
        for key in set(wait.block.keys):
            queue = self._queues[wait.db, key]
            del queue[client]
            if not queue:
                del self._queues[wait.db, key]
        if wait.timer:
            wait.timer.cancel()
        if not wait.reply.done():
            wait.reply.set_result(reply)

    def _key_changed(self, db: Database, key: bytes, _event: str | None = None) -> None:
        place = (db, key)
        if place in self._queues and place not in self._ready:
            self._ready.add(place)
            self._journal.after_unit(partial(self._serve, place))

    def _database_replaced(self, db: Database, _successor: Database | None) -> None:
        for waited_db, key in list(self._queues):
            if waited_db is db:
                self._key_changed(db, key)

    def _serve(self, place: _Place) -> None:
        self._ready.remove(place)
        db, key = place
        existed = key in db
        for client in list(self._queues.get(place, ())):
            # With thousands waiting on one list, a push must not be offered to all of them.
            if existed and key not in db:
                break
            if (wait := self._waits.get(client)) and (existed or wait.block.ends_without_key):
                started = HOST.clock.monotonic()
                with self._journal:
                    reply = self._offer(client, wait, key)
                if reply is not None:
                    self.release(client, reply)
                    for listener in self.on_served:
                        listener(client, wait.args, int((HOST.clock.monotonic() - started) * 1e6))

    def _offer(self, client: Client, wait: _Wait, key: bytes) -> Reply:
        access = wait.db.access
        was_writing, access.writing = access.writing, not access.following
        try:
            if client.has(_RESTRICTED):
                self.permit(client, wait.args)
            return wait.block.serve(key)
        except CommandError as error:
            return error
        finally:
            access.writing = was_writing
