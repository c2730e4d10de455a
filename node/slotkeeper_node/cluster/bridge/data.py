"""The node's keys and replication as the cluster core sees them."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

from slotkeeper_node.cluster import slots as slot_sets
from slotkeeper_node.cluster.member import Member
from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.dispatch.pauses import Pauses
from slotkeeper_node.replication.notes import SLOT_NOTES
from slotkeeper_node.replication.position import Position
from slotkeeper_node.replication.role import Role
from slotkeeper_node.replication.tickets import Ticket
from slotkeeper_node.replication.trail import Source
from slotkeeper_node.store.database import Database

_PAUSE_PURPOSE = "cluster failover"
_KEYS_PER_DELETION = 1024


class NodeData:
    """Implements `cluster.environment.Data`. The bus is heard during a slow script, so each change waits."""

    def __init__(
        self,
        db: Database,
        dispatcher: Dispatcher,
        pauses: Pauses,
        role: Role,
        set_aside: Callable[[Iterable[bytes]], object],
    ) -> None:
        """`set_aside` copies each key before it asks for the next."""
        self._db = db
        self._dispatcher = dispatcher
        self._journal = dispatcher.journal
        self._pauses = pauses
        self._role = role
        self._set_aside = set_aside

    @property
    def offset(self) -> int:
        return self._role.offset

    @property
    def position(self) -> Position:
        return self._role.position

    @property
    def source(self) -> Source:
        return self._role.source

    @property
    def drained(self) -> bool:
        return self._role.link is not None and self._role.link.drained

    @property
    def linked(self) -> bool:
        return self._role.link is not None and self._role.link.state in ("sync", "connected")

    @property
    def ticket(self) -> Ticket | None:
        return self._role.durability.ticket

    @property
    def in_sync_ids(self) -> list[str]:
        roster = self._role.durability.roster
        return [ticket.member for ticket in (*roster.granted, *roster.others)]

    def link_down_for(self) -> float:
        return self._role.link_down_for() * 1000

    def acknowledged(self, replica: Member) -> int | None:
        offsets = self._role.acknowledged()
        if replica.id in offsets:
            return offsets[replica.id]
        # Redis gives no ID, and may call from another of its host's addresses.
        return next((at for name, at in offsets.items() if name.endswith(f":{replica.address.port}")), None)

    def after_script(self, action: Callable[[], object]) -> None:
        if self._dispatcher.busy and self._journal.depth:
            self._journal.after_unit(action)
        else:
            action()

    def follow(self, primary: Member, *, same_shard: bool) -> None:
        host = "" if primary.lost else primary.address.ip
        follow = partial(self._role.follow, node_id=primary.id, same_shard=same_shard)
        self.after_script(partial(follow, host, primary.address.port))

    def unfollow(self) -> None:
        self.after_script(partial(self._role.follow, "", 0))

    def resume(self, term: int) -> None:
        self.promote(term, forced=False)

    def promote(self, term: int, *, forced: bool) -> None:
        self.after_script(partial(self._role.promote, term=term, forced=forced))

    def pause_writes(self, paused: bool) -> None:
        if paused:
            self._pauses.pause(_PAUSE_PURPOSE)
        else:
            self._pauses.resume(_PAUSE_PURPOSE)

    def keep_keys(self, keep: bool) -> None:
        self._pauses.keep_keys(keep)

    def finish_writes(self) -> bool:
        self._journal.flush()
        return self._journal.depth == 0

    def slots_with_keys(self, slots: int) -> list[int]:
        return list(filter(self._db.count_in_slot, slot_sets.each(slots))) if len(self._db) else []

    def drop_slot(self, slot: int) -> None:
        self._journal.after_unit(partial(self._drop_keys, slot))

    def set_slots_aside(self, slots: int) -> None:
        self._journal.after_unit(partial(self._set_aside, self._drain(slots)))

    def _drain(self, slots: int) -> Iterator[bytes]:
        """A slot at a time, so that memory never holds many keys twice."""
        for slot in self.slots_with_keys(slots):
            yield from self._keys_in(slot)
            self._drop_keys(slot)

    def _keys_in(self, slot: int) -> list[bytes]:
        return self._db.keys_in_slot(slot, self._db.count_in_slot(slot))

    def _drop_keys(self, slot: int) -> None:
        keys = self._keys_in(slot)
        for start in range(0, len(keys), _KEYS_PER_DELETION):
            batch = keys[start : start + _KEYS_PER_DELETION]
            with self._journal:
                for key in filter(self._db.delete, batch):
                    self._journal.changed(self._db, key, "del")
                self._journal.record(self._db.index, [b"DEL", *batch])

    def replicate_slot_state(self, slot: int, state: str | None) -> None:
        note = state.encode() if state else None
        self.after_script(partial(self._role.notes.set, f"{SLOT_NOTES}{slot}", note))

    def replicated_slots(self) -> list[int]:
        slots = (slot_of_note(topic) for topic, _ in self._role.notes.items(SLOT_NOTES))
        return [slot for slot in slots if slot is not None]

    def revoked(self, witness: str, holder: str, serial: int) -> None:
        self._role.durability.revoked(witness, holder, serial)


def slot_of_note(topic: str) -> int | None:
    digits = topic.removeprefix(SLOT_NOTES)
    valid = digits.isascii() and digits.isdigit() and len(digits) <= 5 and int(digits) < slot_sets.SLOT_COUNT
    return int(digits) if valid else None
