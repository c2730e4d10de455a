"""The keys that are on their way to another node. Writes to them wait, and reads go on."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.dispatch.flags import Flag, Origin, Stage
from slotkeeper_node.dispatch.hooks import Guard, Postponed
from slotkeeper_node.dispatch.scheduler import Scheduler, Signal
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.store.database import Database

WRITES = int(Flag.WRITE | Flag.MAY_REPLICATE)

_WHOLE_DATABASES = ("flushall", "flushdb", "swapdb")


@dataclass(eq=False)
class Flight:
    keys: list[bytes]
    landed: Signal
    # Keys that changed all the same: they expired, or a client that was already blocked pushed to them.
    changed: set[bytes] = field(default_factory=set)


class Flights:
    """Keys are told apart by name alone, since MOVE and COPY write to other databases than their client's."""

    def __init__(self, dispatcher: Dispatcher, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._listeners = dispatcher.journal.key_listeners
        self._by_key: dict[bytes, Flight] = {}
        dispatcher.journal.access.in_flight = self._by_key
        self._guard = dispatcher.add_guard(
            Guard(Stage.KEY_IN_FLIGHT, self._check, commands=WRITES, active=False)
        )

    def begin(self, keys: list[bytes]) -> Flight:
        flight = Flight(keys, self._scheduler.signal())
        if not self._by_key:
            self._listeners.append(self._key_changed)
        self._by_key.update(dict.fromkeys(keys, flight))
        self._guard.active = True
        return flight

    def end(self, flight: Flight) -> None:
        for key in flight.keys:
            del self._by_key[key]
        if not self._by_key:
            self._listeners.remove(self._key_changed)
            self._guard.active = False
        flight.landed.set_result(None)

    def _check(self, client: Client, command: Command, args: list[bytes]) -> None:
        for each, words in requests_in(client, command, args):
            for key in self._by_key if each.name in _WHOLE_DATABASES else each.keys(words):
                if flight := self._by_key.get(key):
                    if client.origin is Origin.SCRIPT:
                        raise CommandError("TRYAGAIN A key that the script did not declare is being migrated")
                    raise Postponed(flight.landed)

    def _key_changed(self, _db: Database, key: bytes, _event: str | None) -> None:
        if flight := self._by_key.get(key):
            flight.changed.add(key)


def requests_in(client: Client, command: Command, args: list[bytes]) -> Iterable[tuple[Command, list[bytes]]]:
    """The writes that a request stands for.

    One in a transaction is judged as it is queued, since clients expect a redirect there, and again at EXEC.
    """
    if client.transaction is None or not command.has(Flag.RUNS_TRANSACTION):
        return [(command, args)]
    queued = client.transaction.queued
    return [(each, words) for each, words in queued if each.flags & WRITES or not each.has(Flag.READONLY)]
