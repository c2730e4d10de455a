"""MIGRATE: sends keys to another node while this one goes on serving."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Protocol

from slotkeeper_node.commands.replication.waits import ReplicaWaits
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.dispatch.flags import Audience
from slotkeeper_node.dispatch.keyspecs import Key, Keys
from slotkeeper_node.dispatch.outbox import Outbox
from slotkeeper_node.dispatch.pauses import Pauses
from slotkeeper_node.host import HOST
from slotkeeper_node.persistence.slices import Slices
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.protocol.replies import Reply
from slotkeeper_node.replication.migration.delivery import Delivery
from slotkeeper_node.replication.migration.flights import Flight, Flights
from slotkeeper_node.replication.migration.moves import Moves, Sent, keep_changed, pack
from slotkeeper_node.replication.migration.request import KEY_FLAGS, Request, find_keys, parse_request
from slotkeeper_node.replication.role import Role
from slotkeeper_node.store.database import Database

_POLL_SECONDS = 0.005
_LOG_POLL_SECONDS = 0.001
# A replica acknowledges at least once a second. One that has fallen silent must not stop a rebalance.
_REPLICA_SECONDS = 1
_DEPOSED = "ERR This node stopped being a master during the MIGRATE"


class Courier(Protocol):
    """Reports through the delivery's own fields."""

    async def deliver(self, delivery: Delivery, before_sending: Callable[[], Awaitable[None]]) -> None: ...

    async def deliver_alone(self, delivery: Delivery) -> None: ...


class MigrateCommand:
    def __init__(
        self,
        dispatcher: Dispatcher,
        outbox: Outbox,
        pauses: Pauses,
        role: Role,
        waits: ReplicaWaits,
        flights: Flights,
        moves: Moves,
        courier: Courier,
    ) -> None:
        self._dispatcher = dispatcher
        self._outbox = outbox
        self._pauses = pauses
        self._role = role
        self._waits = waits
        self._flights = flights
        self._moves = moves
        self._courier = courier
        self._tasks: dict[Flight, asyncio.Task[Reply]] = {}

    @command(
        "write lists_keys @keyspace @dangerous",
        Key(KEY_FLAGS, 3),
        Keys(f"{KEY_FLAGS} incomplete", -2, keyword="KEYS"),
        arity=-6,
        find_keys=find_keys,
        tips="nondeterministic_output",
    )
    def migrate(self, client: Client, *_: bytes) -> Reply | Awaitable[Reply]:
        """Moves keys to another node."""
        request, db = parse_request(client.args), client.db
        keys = self._moves.keys_to_move(db, request)
        if not keys:
            return "NOKEY"
        if not client.may_block:
            return self._move_at_once(db, request, keys)
        flight = self._flights.begin(keys)
        task = self._tasks[flight] = asyncio.create_task(self._move(db, request, flight))
        # The move must be seen through even if its client goes away.
        return asyncio.shield(task)

    async def _move(self, db: Database, request: Request, flight: Flight) -> Reply:
        leads, slices, delivery = self._leadership(), Slices(), Delivery(request)
        try:
            await self._until_writable()
            if not leads():
                return CommandError(_DEPOSED)
            delivery = self._moves.new_delivery(request, flight.keys)
            self._moves.declare(delivery, flight.keys)
            sent = self._moves.send_doubts() if delivery.declared else None
            delivery.parcels = await slices.run(partial(pack, db, delivery, flight.keys, slices.pause))
            await self._courier.deliver(delivery, partial(self._clear_to_send, request.timeout, sent, leads))
            await self._until_writable()
            if not leads():
                return CommandError(_DEPOSED)
            keep_changed(db, delivery, flight.changed)
            return self._moves.conclude(db, delivery)
        finally:
            del self._tasks[flight]
            self._flights.end(flight)
            self._moves.end(delivery)

    def _move_at_once(self, db: Database, request: Request, keys: list[bytes]) -> Reply:
        """A transaction or script is atomic, so this holds the node up as Redis's MIGRATE always does."""
        if self._role.durability.enabled:
            raise CommandError("ERR MIGRATE is not allowed in a transaction or script with durability sync")
        delivery = self._moves.new_delivery(request, keys)
        delivery.parcels = pack(db, delivery, keys, None)
        self._dispatcher.journal.overtake(partial(self._moves.declare, delivery, keys))
        # The MIGRATE's own timeout ends the wait.
        HOST.threads.run_apart(self._courier.deliver_alone(delivery))
        return self._moves.conclude(db, delivery)

    def _leadership(self) -> Callable[[], bool]:
        """A check that this node has not changed roles since this call."""
        changes = self._role.changes
        return lambda: self._role.changes == changes

    async def _clear_to_send(self, timeout: float, doubts: Sent | None, leads: Callable[[], bool]) -> None:
        """Whoever may succeed this node must know of the keys before they leave."""
        await self._until_writable()
        if self._role.durability.enabled and leads():
            # The answers also prove that none of them has taken over.
            self._role.stream.record_blank(Audience.REPLICAS)
            if not await self._waits.replicated(timeout):
                raise CommandError("IOERR error or timeout waiting for the in-sync replicas")
        elif doubts and leads():
            await self._until_recorded(doubts, timeout)
        if not leads():
            raise CommandError(_DEPOSED)

    async def _until_recorded(self, doubts: Sent, timeout: float) -> None:
        replicas, deadline = self._role.replicas, HOST.clock.monotonic() + timeout
        heard = [each for each in replicas if each.online and replicas.lag(each) <= _REPLICA_SECONDS]
        await self._waits.until(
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
