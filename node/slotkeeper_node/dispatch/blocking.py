"""Clients that wait for a key, served in the order in which they came."""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from math import ceil

from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.journal import Journal
from slotkeeper_node.host import HOST
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.protocol.numbers import parse_float, parse_integer
from slotkeeper_node.protocol.replies import NULL_ARRAY, Reply
from slotkeeper_node.store.database import Database

_LONGEST_TIMEOUT = 2**63  # what the largest 64-bit number is as a float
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


def parse_timeout_seconds(text: bytes) -> int:
    milliseconds = parse_float(text, "ERR timeout is not a float or out of range") * 1000
    # In Redis, what 64 bits cannot hold turns negative.
    return _checked_timeout(ceil(milliseconds) if abs(milliseconds) <= _LONGEST_TIMEOUT else -1)


def parse_timeout_milliseconds(text: bytes) -> int:
    return _checked_timeout(parse_integer(text, "ERR timeout is not an integer or out of range"))


def _checked_timeout(milliseconds: int) -> int:
    if milliseconds < 0:
        raise CommandError("ERR timeout is negative")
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
        journal.database_listeners.append(self._database_replaced)

    def __len__(self) -> int:
        return len(self._waits)

    def __contains__(self, client: Client) -> bool:
        return client in self._waits

    def __iter__(self) -> Iterator[tuple[Client, Block]]:
        """Safe to release clients while iterating."""
        return iter([(client, wait.block) for client, wait in self._waits.items()])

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
            if wait := self._waits.get(client):
                started = HOST.clock.monotonic()
                with self._journal:
                    reply = _offer(wait.block, db, key)
                if reply is not None:
                    self.release(client, reply)
                    for listener in self.on_served:
                        listener(client, wait.args, int((HOST.clock.monotonic() - started) * 1e6))


def _offer(block: Block, db: Database, key: bytes) -> Reply:
    was_writing, db.access.writing = db.access.writing, not db.access.following
    try:
        return block.serve(key)
    except CommandError as error:
        return error
    finally:
        db.access.writing = was_writing
