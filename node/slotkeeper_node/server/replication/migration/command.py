"""MIGRATE: sends keys to another node while this one goes on serving."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial
from typing import NamedTuple

from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.dispatch.flags import Audience, Stage
from slotkeeper_node.dispatch.hooks import Guard
from slotkeeper_node.dispatch.keyspecs import Key, Keys
from slotkeeper_node.dispatch.outbox import Outbox
from slotkeeper_node.dispatch.pauses import Pauses
from slotkeeper_node.host import HOST
from slotkeeper_node.persistence.payload import dump_value
from slotkeeper_node.persistence.slices import Slices
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.protocol.replies import OK, Reply
from slotkeeper_node.replication.history import new_id
from slotkeeper_node.server.replication.migration.courier import Courier, Delivery, Parcel
from slotkeeper_node.server.replication.migration.doubts import Doubts
from slotkeeper_node.server.replication.migration.flights import WRITES, Flight, Flights, requests_in
from slotkeeper_node.server.replication.migration.request import KEY_FLAGS, Request, find_keys, parse_request
from slotkeeper_node.server.replication.service import SHARD_NAME, Replication
from slotkeeper_node.store.database import Database

_POLL_SECONDS = 0.005
_LOG_POLL_SECONDS = 0.001
# A replica acknowledges at least once a second. One that has fallen silent must not stop a rebalance.
_REPLICA_SECONDS = 1
_CHANGED = "TRYAGAIN A key changed during the MIGRATE"
_DEPOSED = "ERR This node stopped being a master during the MIGRATE"


class _Sent(NamedTuple):
    """Where a declaration ends, in the journal and in the replication stream."""

    sequence: int
    offset: int


class MigrateCommand:
    def __init__(
        self,
        dispatcher: Dispatcher,
        outbox: Outbox,
        pauses: Pauses,
        replication: Replication,
        courier: Courier,
        doubts: Doubts,
        *,
        clustered: bool,
    ) -> None:
        self._dispatcher = dispatcher
        self._outbox = outbox
        self._pauses = pauses
        self._clustered = clustered
        self._replication = replication
        self._courier = courier
        self._flights = Flights(dispatcher)
        self._doubts = doubts
        self._doubt_guard = Guard(Stage.KEY_IN_FLIGHT, self._refuse_doubted, commands=WRITES, active=False)
        dispatcher.add_guard(self._doubt_guard)
        replication.on_role_change.append(self.review_doubts)

    @command(
        "write @keyspace @dangerous",
        Key(KEY_FLAGS, 3),
        Keys(f"{KEY_FLAGS} incomplete", -2, keyword="KEYS"),
        arity=-6,
        find_keys=find_keys,
        tips="nondeterministic_output",
    )
    def migrate(self, client: Client, *_: bytes) -> Reply | Awaitable[Reply]:
        """Moves keys to another node."""
        request, db = parse_request(client.args), client.db
        keys = [key for key in request.keys if db.exists(key) or (not request.copy and key in self._doubts)]
        if not keys:
            return "NOKEY"
        if not client.may_block:
            return self._move_at_once(db, request, keys)
        flight = self._flights.begin(keys)
        flight.task = asyncio.create_task(self._move(db, request, flight))
        # The move must be seen through even if its client goes away.
        return asyncio.shield(flight.task)

    def review_doubts(self) -> None:
        self._doubt_guard.active = self._replication.durability.enabled and bool(self._doubts)

    def _refuse_doubted(self, client: Client, command: Command, args: list[bytes]) -> None:
        """The target's old copy would undo this write if the target were given the slot too early."""
        for each, words in requests_in(client, command, args):
            if each.name != "migrate" and any(key in self._doubts for key in each.keys(words)):
                raise CommandError("TRYAGAIN The key's MIGRATE was interrupted and must be repeated first")

    async def _move(self, db: Database, request: Request, flight: Flight) -> Reply:
        leads, slices, delivery = self._leadership(), Slices(), Delivery(request)
        try:
            await self._until_writable()
            if not leads():
                return CommandError(_DEPOSED)
            delivery = self._new_delivery(request, flight.keys)
            self._declare(delivery, flight.keys)
            sent = self._send_doubts() if delivery.declared else None
            delivery.parcels = await slices.run(partial(_pack, db, delivery, flight.keys, slices.pause))
            await self._courier.deliver(delivery, partial(self._clear_to_send, request.timeout, sent, leads))
            await self._until_writable()
            if not leads():
                return CommandError(_DEPOSED)
            if changed := flight.changed.intersection(delivery.stored):
                delivery.stored = [key for key in delivery.stored if key not in changed]
                if any(key in db for key in changed):
                    delivery.error = delivery.error or CommandError(_CHANGED)
            return self._conclude(db, delivery)
        finally:
            self._flights.end(flight)
            self._doubts.disown(delivery.declaration)
            self.review_doubts()

    def _move_at_once(self, db: Database, request: Request, keys: list[bytes]) -> Reply:
        """A transaction or script is atomic, so this holds the node up as Redis's MIGRATE always does."""
        if self._replication.durability.enabled:
            raise CommandError("ERR MIGRATE is not allowed in a transaction or script with durability sync")
        delivery = self._new_delivery(request, keys)
        delivery.parcels = _pack(db, delivery, keys, None)
        self._dispatcher.journal.overtake(partial(self._declare, delivery, keys))
        # The MIGRATE's own timeout ends the wait.
        HOST.threads.run_apart(self._courier.deliver_alone(delivery))
        return self._conclude(db, delivery)

    def _new_delivery(self, request: Request, keys: list[bytes]) -> Delivery:
        if not self._clustered:
            return Delivery(request)
        notes, doubted = self._replication.notes, self._doubts.among(keys)
        if not self._doubts.has_room_for(key for key in keys if key not in doubted):
            raise CommandError("ERR Too many keys of this slot are in doubt: repeat their MIGRATE first")
        # Its annotations let a restart tell whether Redis has since written to the log.
        self._replication.stream.start_recording()
        name = notes.get(SHARD_NAME) or new_id().encode()
        notes.set(SHARD_NAME, name)
        # In sync mode the target's own replies already wait for its in-sync replicas.
        await_replicas = not request.copy and not self._replication.durability.promised
        return Delivery(request, name.decode(), await_replicas, doubted)

    def _leadership(self) -> Callable[[], bool]:
        """A check that this node has not changed roles since this call."""
        changes = self._replication.role_changes
        return lambda: self._replication.role_changes == changes

    def _declare(self, delivery: Delivery, keys: list[bytes]) -> None:
        if not delivery.request.copy and (leaving := self._doubts.leaving(keys)):
            delivery.declared, delivery.declaration = leaving, self._doubts.declare(leaving)

    def _send_doubts(self) -> _Sent:
        """The replicas answer while the keys are packed."""
        journal = self._dispatcher.journal
        journal.flush()
        sent = _Sent(journal.sequence, self._replication.stream.offset)
        if not self._replication.durability.enabled:
            self._replication.replicas.ask()
        return sent

    async def _clear_to_send(self, timeout: float, doubts: _Sent | None, leads: Callable[[], bool]) -> None:
        """Whoever may succeed this node must know of the keys before they leave."""
        await self._until_writable()
        if self._replication.durability.enabled and leads():
            # The answers also prove that none of them has taken over.
            self._replication.stream.record_blank(Audience.REPLICAS)
            if not await self._replication.replicated(timeout):
                raise CommandError("IOERR error or timeout waiting for the in-sync replicas")
        elif doubts and leads():
            await self._until_recorded(doubts, timeout)
        if not leads():
            raise CommandError(_DEPOSED)

    async def _until_recorded(self, doubts: _Sent, timeout: float) -> None:
        replicas, deadline = self._replication.replicas, HOST.clock.monotonic() + timeout
        heard = [replica for replica in replicas if replica.online and replica.lag <= _REPLICA_SECONDS]
        await replicas.until(
            lambda: all(each.acknowledged >= doubts.offset for each in replicas if each in heard),
            min(timeout, _REPLICA_SECONDS),
        )
        while not self._outbox.has_cleared(doubts.sequence):
            if HOST.clock.monotonic() > deadline:
                raise CommandError("IOERR error or timeout writing to the append-only file")
            await asyncio.sleep(_LOG_POLL_SECONDS)

    async def _until_writable(self) -> None:
        while self._dispatcher.busy or self._pauses:
            await asyncio.sleep(_POLL_SECONDS)

    def _conclude(self, db: Database, delivery: Delivery) -> Reply:
        if delivery.request.copy or not (delivery.parcels or delivery.declared):
            return delivery.error or OK
        journal = self._dispatcher.journal
        # One unit: a key that was gone and still in doubt would be erased from the target.
        with journal:
            if deleted := [key for key in delivery.stored if db.delete(key)]:
                journal.record(db.index, (b"DEL", *deleted))
            for key in deleted:
                journal.changed(db, key, "del")
            unsure = set(delivery.declared if delivery.sent else ())
            self._doubts.revise(
                settled=delivery.stored,
                doubted=unsure.difference(delivery.stored, delivery.refused),
            )
            if delivery.declared:
                self._doubts.withdraw(delivery.declaration)
        return delivery.error or (OK if any(parcel.payload for parcel in delivery.parcels) else "NOKEY")


def _pack(
    db: Database, delivery: Delivery, keys: list[bytes], pause: Callable[[], None] | None
) -> list[Parcel]:
    request, doubted = delivery.request, delivery.doubted
    contents = [(key, value, db.deadline(key)) for key in keys if (value := db.get(key)) is not None]
    gone = doubted.difference(key for key, *_ in contents) if doubted and not request.copy else ()
    now, parcels = db.access.now, [Parcel(key) for key in gone]
    for key, value, deadline in contents:
        ttl = 0 if deadline is None else max(deadline - now, 1)
        # What an interrupted MIGRATE left at the target is a copy of ours, and no newer.
        parcels.append(Parcel(key, ttl, dump_value(value, pause=pause), request.replace or key in doubted))
        if pause:
            pause()
    return parcels
