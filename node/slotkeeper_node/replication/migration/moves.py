"""The steps of a MIGRATE that wait for nothing: putting keys in doubt, packing them, and concluding."""

from collections.abc import Callable
from typing import NamedTuple

from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.dispatch.flags import Stage
from slotkeeper_node.dispatch.hooks import Guard
from slotkeeper_node.persistence.payload import dump_value
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.protocol.replies import OK, Reply
from slotkeeper_node.replication.history import new_id
from slotkeeper_node.replication.migration.delivery import Delivery, Parcel
from slotkeeper_node.replication.migration.doubts import Doubts
from slotkeeper_node.replication.migration.flights import WRITES, requests_in
from slotkeeper_node.replication.migration.request import Request
from slotkeeper_node.replication.notes import SHARD_NAME
from slotkeeper_node.replication.role import Role
from slotkeeper_node.store.database import Database

# Compressing a short string costs both ends more time than its bytes do.
_LONGEST_UNCOMPRESSED = 256
_CHANGED = "TRYAGAIN A key changed during the MIGRATE"


class Sent(NamedTuple):
    """Where a declaration ends, in the journal and in the replication stream."""

    sequence: int
    offset: int


class Moves:
    def __init__(self, dispatcher: Dispatcher, role: Role, doubts: Doubts, *, clustered: bool) -> None:
        self._journal = dispatcher.journal
        self._role = role
        self._doubts = doubts
        self._clustered = clustered
        self._doubt_guard = Guard(Stage.KEY_IN_FLIGHT, self._refuse_doubted, commands=WRITES, active=False)
        dispatcher.add_guard(self._doubt_guard)
        role.on_change.append(self.review_doubts)

    def keys_to_move(self, db: Database, request: Request) -> list[bytes]:
        return [key for key in request.keys if db.exists(key) or (not request.copy and key in self._doubts)]

    def new_delivery(self, request: Request, keys: list[bytes]) -> Delivery:
        if not self._clustered:
            return Delivery(request)
        notes, doubted = self._role.notes, self._doubts.among(keys)
        if not self._doubts.has_room_for(key for key in keys if key not in doubted):
            raise CommandError("ERR Too many keys of this slot are in doubt: repeat their MIGRATE first")
        # Its annotations let a restart tell whether Redis has since written to the log.
        self._role.stream.start_recording()
        name = notes.get(SHARD_NAME) or new_id().encode()
        notes.set(SHARD_NAME, name)
        # In sync mode the target's own replies already wait for its in-sync replicas.
        await_replicas = not request.copy and not self._role.durability.promised
        return Delivery(request, name.decode(), await_replicas, doubted)

    def declare(self, delivery: Delivery, keys: list[bytes]) -> None:
        if not delivery.request.copy and (leaving := self._doubts.leaving(keys)):
            delivery.declared, delivery.declaration = leaving, self._doubts.declare(leaving)

    def send_doubts(self) -> Sent:
        """The replicas answer while the keys are packed."""
        journal = self._journal
        journal.flush()
        sent = Sent(journal.sequence, self._role.stream.offset)
        if not self._role.durability.enabled:
            self._role.replicas.ask()
        return sent

    def conclude(self, db: Database, delivery: Delivery) -> Reply:
        if delivery.request.copy or not (delivery.parcels or delivery.declared):
            return delivery.error or OK
        journal = self._journal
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
        return delivery.error or (OK if any(payload for _, _, payload, _ in delivery.parcels) else "NOKEY")

    def end(self, delivery: Delivery) -> None:
        """However it went. Without a conclusion, its keys stay in doubt."""
        self._doubts.disown(delivery.declaration)
        self.review_doubts()

    def review_doubts(self) -> None:
        self._doubt_guard.active = self._role.durability.enabled and bool(self._doubts)

    def _refuse_doubted(self, client: Client, command: Command, args: list[bytes]) -> None:
        """The target's old copy would undo this write if the target were given the slot too early."""
        for each, words in requests_in(client, command, args):
            if each.name != "migrate" and any(key in self._doubts for key in each.keys(words)):
                raise CommandError("TRYAGAIN The key's MIGRATE was interrupted and must be repeated first")


def keep_changed(db: Database, delivery: Delivery, changed: set[bytes]) -> None:
    """The target's copy of a key that changed on the way is not the real one."""
    if outdated := changed.intersection(delivery.stored):
        delivery.stored = [key for key in delivery.stored if key not in outdated]
        if any(key in db for key in outdated):
            delivery.error = delivery.error or CommandError(_CHANGED)


def pack(
    db: Database, delivery: Delivery, keys: list[bytes], pause: Callable[[], None] | None
) -> list[Parcel]:
    request, doubted = delivery.request, delivery.doubted
    contents = [(key, value, db.deadline(key)) for key in keys if (value := db.get(key)) is not None]
    gone = doubted.difference(key for key, *_ in contents) if doubted and not request.copy else ()
    parcels: list[Parcel] = [(key, 0, b"", True) for key in gone]
    now = db.access.now
    for key, value, deadline in contents:
        ttl = 0 if deadline is None else max(deadline - now, 1)
        payload = dump_value(value, type(value) is not bytes or len(value) > _LONGEST_UNCOMPRESSED, pause)
        # What an interrupted MIGRATE left at the target is a copy of ours, and no newer.
        parcels.append((key, ttl, payload, request.replace or key in doubted))
        if pause:
            pause()
    return parcels
