"""MIGRATE: sends keys to another node while this one goes on serving."""

import asyncio
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.dispatch.flags import Audience, Stage
from slotkeeper_node.dispatch.hooks import Guard
from slotkeeper_node.dispatch.keyspecs import Key, Keys
from slotkeeper_node.dispatch.pauses import Pauses
from slotkeeper_node.persistence.payload import dump_value
from slotkeeper_node.persistence.slices import Slices
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.protocol.replies import OK, Reply
from slotkeeper_node.replication.history import new_id
from slotkeeper_node.replication.notes import SLOT_NOTES
from slotkeeper_node.server.replication.migration.courier import Courier, Delivery, Parcel
from slotkeeper_node.server.replication.migration.doubts import Doubts
from slotkeeper_node.server.replication.migration.flights import WRITES, Flight, Flights, requests_in
from slotkeeper_node.server.replication.migration.request import KEY_FLAGS, Request, find_keys, parse_request
from slotkeeper_node.server.replication.service import SHARD_NAME, Replication
from slotkeeper_node.store.database import Database

_POLL_SECONDS = 0.005
_DEPOSED = "ERR This node stopped being a master during the MIGRATE"


class MigrateCommand:
    def __init__(
        self,
        dispatcher: Dispatcher,
        pauses: Pauses,
        replication: Replication,
        courier: Courier,
        doubts: Doubts,
        *,
        clustered: bool,
    ) -> None:
        self._dispatcher = dispatcher
        self._pauses = pauses
        self._clustered = clustered
        self._replication = replication
        self._courier = courier
        self._flights = Flights(dispatcher)
        self._doubts = doubts
        self._doubt_guard = Guard(Stage.KEY_IN_FLIGHT, self._refuse_doubted, commands=WRITES, active=False)
        dispatcher.add_guard(self._doubt_guard)
        replication.on_role_change.append(self._watch_doubts)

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
        keys = [key for key in request.keys if db.exists(key)]
        if not keys:
            return "NOKEY"
        if not client.may_block:
            return self._move_at_once(db, request, keys)
        flight = self._flights.begin(keys)
        flight.task = asyncio.create_task(self._move(db, request, flight))
        # The move must be seen through even if its client goes away.
        return asyncio.shield(flight.task)

    def review_doubts(self) -> None:
        if not self._replication.is_replica and not self._pauses:
            self._doubts.review(self._is_on_the_move)
        self._watch_doubts()

    def _is_on_the_move(self, slot: int, key: bytes) -> bool:
        state = self._replication.notes.get(f"{SLOT_NOTES}{slot}") or b""
        return key in self._flights or state.startswith(b"migrating")

    def _watch_doubts(self) -> None:
        self._doubt_guard.active = self._replication.durability.enabled and bool(self._doubts)

    def _refuse_doubted(self, client: Client, command: Command, args: list[bytes]) -> None:
        """If such a key were deleted here, clients would be sent to the target and find its old copy."""
        for each, words in requests_in(client, command, args):
            if each.name != "migrate" and any(key in self._doubts for key in each.keys(words)):
                raise CommandError("TRYAGAIN The key's MIGRATE was interrupted and must be repeated first")

    async def _move(self, db: Database, request: Request, flight: Flight) -> Reply:
        leads, slices = self._leadership(), Slices()
        try:
            await self._until_writable()
            if not leads():
                return CommandError(_DEPOSED)
            delivery, doubted = self._new_delivery(request), self._doubted(flight.keys)
            delivery.parcels = await slices.run(
                partial(self._pack, db, request, flight.keys, doubted, slices.pause)
            )
            if self._replication.durability.enabled:
                delivery.before_sending = partial(self._declare, delivery, leads)
            await self._courier.deliver(delivery)
            await self._until_writable()
            if not leads():
                return CommandError(_DEPOSED)
            if changed := {key for key in flight.changed.intersection(delivery.stored) if key in db}:
                delivery.stored = [key for key in delivery.stored if key not in changed]
                delivery.error = delivery.error or CommandError("TRYAGAIN A key changed during the MIGRATE")
            return self._conclude(db, delivery, doubted)
        finally:
            self._flights.end(flight)
            self._watch_doubts()

    def _move_at_once(self, db: Database, request: Request, keys: list[bytes]) -> Reply:
        """A transaction or script is atomic, so this holds the node up as Redis's MIGRATE always does."""
        if self._replication.durability.enabled:
            raise CommandError("ERR MIGRATE is not allowed in a transaction or script with durability sync")
        delivery, doubted = self._new_delivery(request), self._doubted(keys)
        delivery.parcels = self._pack(db, request, keys, doubted, None)
        with ThreadPoolExecutor(1) as thread:
            thread.submit(asyncio.run, self._courier.deliver_alone(delivery)).result()
        return self._conclude(db, delivery, doubted)

    def _new_delivery(self, request: Request) -> Delivery:
        if not self._clustered:
            return Delivery(request)
        notes = self._replication.notes
        name = notes.get(SHARD_NAME) or new_id().encode()
        notes.set(SHARD_NAME, name)
        # In sync mode the target's own replies already wait for its in-sync replicas.
        return Delivery(
            request, name.decode(), not request.copy and not self._replication.durability.promised
        )

    def _doubted(self, keys: list[bytes]) -> set[bytes]:
        return self._doubts.among(keys) if self._clustered else set()

    def _leadership(self) -> Callable[[], bool]:
        """A check that this node has not changed roles since this call."""
        changes = self._replication.role_changes
        return lambda: self._replication.role_changes == changes

    def _pack(
        self,
        db: Database,
        request: Request,
        keys: list[bytes],
        doubted: set[bytes],
        pause: Callable[[], None] | None,
    ) -> list[Parcel]:
        contents = [(key, value, db.deadline(key)) for key in keys if (value := db.get(key)) is not None]
        now, parcels = db.access.now, []
        for key, value, deadline in contents:
            ttl = 0 if deadline is None else max(deadline - now, 1)
            # What an interrupted MIGRATE left at the target is a copy of ours, and no newer.
            parcels.append(
                Parcel(key, ttl, dump_value(value, pause=pause), request.replace or key in doubted)
            )
            if pause:
                pause()
        return parcels

    async def _declare(self, delivery: Delivery, leads: Callable[[], bool]) -> None:
        """Tells every possible successor of the keys. Their answers prove that none has taken over."""
        await self._until_writable()
        keys = [parcel.key for parcel in delivery.parcels]
        if keys and leads():
            self._replication.stream.record_blank(Audience.REPLICAS)
            if not delivery.request.copy:
                self._doubts.revise(keys, doubted=keys)
        if not (await self._replication.replicated(delivery.request.timeout) and leads()):
            raise CommandError("IOERR error or timeout waiting for the in-sync replicas")

    async def _until_writable(self) -> None:
        while self._dispatcher.busy or self._pauses:
            await asyncio.sleep(_POLL_SECONDS)

    def _conclude(self, db: Database, delivery: Delivery, doubted: set[bytes]) -> Reply:
        if delivery.request.copy or not delivery.parcels:
            return delivery.error or OK
        journal = self._dispatcher.journal
        with journal:
            if deleted := [key for key in delivery.stored if db.delete(key)]:
                journal.record(db.index, (b"DEL", *deleted))
            for key in deleted:
                journal.changed(db, key, "del")
            if delivery.shard:
                keys = [parcel.key for parcel in delivery.parcels]
                unsure = set(keys).difference(delivery.refused) if delivery.sent else set()
                self._doubts.revise(keys, doubted=(doubted | unsure).difference(delivery.stored))
        return delivery.error or OK
