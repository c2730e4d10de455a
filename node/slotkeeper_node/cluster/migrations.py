"""Slots on the move. Replicas track them too, so that a failover at either end interrupts nothing."""

import logging
from functools import partial, reduce
from operator import or_

from slotkeeper_node.cluster import slots as slot_sets
from slotkeeper_node.cluster.environment import Environment
from slotkeeper_node.cluster.member import Member
from slotkeeper_node.cluster.view import OpenSlot, View

log = logging.getLogger(__name__)

_FINISHED = "finished"
_ID_LENGTH = 40
_LONGEST_SUCCESSION = 8


class Migrations:
    def __init__(self, view: View, env: Environment) -> None:
        self._view = view
        self._env = env
        # On a replica: moves that the stream says are over, kept open until the bus shows the new owner.
        self._finishing: set[int] = set()
        self._imported: set[int] = set()
        # On a replica, by the source's ID: those of them that it has not been heard to give up.
        self._unconceded: dict[str, int] = {}

    def open(self, slot: int, partner: Member, *, importing: bool) -> None:
        self._view.open_slots[slot] = OpenSlot(importing, partner.id)
        self._view.stale_slots &= ~(1 << slot)
        self._imported.discard(slot)
        self._view.touch()
        self._replicate(slot)

    def abandon(self, slot: int) -> None:
        if self._view.open_slots.pop(slot, None):
            self._view.touch()
            self._replicate(slot)

    def finish(self, slot: int) -> None:
        if state := self._view.open_slots.get(slot):
            if state.importing:
                self._imported.add(slot)
            self._env.data.replicate_slot_state(slot, _FINISHED)
            self.abandon(slot)

    def clear(self) -> None:
        self._view.open_slots.clear()
        self._finishing.clear()
        self._imported.clear()
        self._unconceded.clear()
        self._view.stale_slots = 0
        self._view.touch()

    def partner(self, slot: int) -> Member | None:
        """Who leads the shard at the other end now."""
        return self._heir_of(self._view.open_slots[slot].partner)

    def _heir_of(self, node_id: str) -> Member | None:
        member = self._view.members.get(node_id)
        for _ in range(_LONGEST_SUCCESSION):
            if not member or not (heir := member.primary or member.successor):
                break
            member = heir
        return member

    def learn(self, slot: int, state: str | None) -> None:
        """On a replica: takes in what the primary passed to `Data.replicate_slot_state`."""
        view = self._view
        if view.myself.is_primary:
            return
        if state == _FINISHED:
            if slot in view.open_slots:
                self._finishing.add(slot)
        elif state:
            direction, _, partner = state.partition(" ")
            if not (partner.isascii() and partner.isalnum() and len(partner) == _ID_LENGTH):
                return
            view.open_slots[slot] = OpenSlot(direction == "importing", partner)
            self._finishing.discard(slot)
            self._imported.discard(slot)
        elif slot not in self._finishing:
            view.open_slots.pop(slot, None)
        view.version += 1

    def mirror(self, slot: int, action: str, node_id: str) -> None:
        """On a replica: takes in a CLUSTER SETSLOT that its Valkey primary is about to carry out."""
        state = self._view.open_slots.get(slot)
        if action in ("importing", "migrating"):
            self.learn(slot, f"{action} {node_id}")
        elif action == "stable":
            self.learn(slot, None)
        elif state and state.importing == (node_id == self._view.my_primary.id):
            self.learn(slot, _FINISHED)
        elif state and not state.importing:
            self.learn(slot, None)

    def tick(self) -> None:
        view = self._view
        if not view.myself.is_primary:
            for slot in [slot for slot in self._finishing if self._has_moved(slot)]:
                self._finishing.remove(slot)
                if (state := view.open_slots.pop(slot)).importing:
                    self._imported.add(slot)
                    self._unconceded[state.partner] = self._unconceded.get(state.partner, 0) | 1 << slot
                view.version += 1
            return
        for slot, state in list(view.open_slots.items()):
            partner = self.partner(slot)
            if partner is None or (partner is view.myself and partner.id != state.partner):
                self.abandon(slot)
            elif partner.id != state.partner:
                self.open(slot, partner, importing=state.importing)

    def step_down(self) -> None:
        """A replica knows only of the moves in its data: no primary would ever tell it the end of others."""
        known = self._finishing.union(self._env.data.replicated_slots())
        for slot in self._view.open_slots.keys() - known:
            del self._view.open_slots[slot]

    def claim_finished_imports(self) -> None:
        """On winning an election: the former primary may have died before its claim to them was heard."""
        view = self._view
        for slot in sorted(slot for slot in self._finishing if view.open_slots[slot].importing):
            owner, bit = view.owner(slot), 1 << slot
            vacant = owner is None or not view.claimed_by(owner) & bit
            if vacant or (owner is self.partner(slot) and self._env.data.slots_with_keys(bit)):
                view.assign(bit, view.myself)

    def resume(self) -> None:
        """On becoming a primary: carries on with the moves that are still under way."""
        self._finishing.clear()
        for slot in self._env.data.replicated_slots():
            self._replicate(slot)
        for slot in list(self._view.open_slots):
            if self._has_moved(slot):
                self.finish(slot)
            else:
                self._replicate(slot)

    def under_way(self) -> int:
        """The open slots, less those that this shard has given away."""
        slots = self._view.open_slots.items()
        return slot_sets.of(slot for slot, state in slots if state.importing or not self._has_moved(slot))

    def note_claim(self, primary: Member, slots: int) -> None:
        """A source that has ceased to claim a slot can get it back only by a move."""
        for source, imported in list(self._unconceded.items()):
            if self._heir_of(source) is primary:
                del self._unconceded[source]
                if imported & slots:
                    self._unconceded[source] = imported & slots

    def taken_back(self) -> int:
        """The imported slots that their source has again, by a stale claim."""
        sources = ((self._heir_of(source), slots) for source, slots in self._unconceded.items())
        return reduce(or_, (heir.slots & slots for heir, slots in sources if heir), 0)

    def release_keys(self, slots: int, taker: Member) -> None:
        """Deals with the keys of slots that another shard has taken from this primary."""
        self._env.data.after_script(partial(self._release_keys, slots, taker))

    def _release_keys(self, slots: int, taker: Member) -> None:
        myself = self._view.myself
        if not myself.is_primary:
            return
        for slot in self._env.data.slots_with_keys(slots & ~myself.slots):
            if self._is_sole_copy(slot):
                self.reimport(slot, taker)
            else:
                self._env.data.drop_slot(slot)

    def _is_sole_copy(self, slot: int) -> bool:
        """The taker may have none of the keys.

        The source of a finished move can take its slot back by a stale claim, and `redis-cli --cluster fix`
        gives a half-moved slot to its target before it moves the rest.
        """
        return self._env.options.sync or slot in self._imported or slot in self._view.open_slots

    def reimport(self, slot: int, owner: Member) -> None:
        log.warning("Slot %d has keys here but belongs to %s: importing it", slot, owner.id)
        self.open(slot, owner, importing=True)

    def _has_moved(self, slot: int) -> bool:
        return slot_sets.contains(self._view.my_primary.slots, slot) == self._view.open_slots[slot].importing

    def _replicate(self, slot: int) -> None:
        state = self._view.open_slots.get(slot)
        text = state and f"{'importing' if state.importing else 'migrating'} {state.partner}"
        self._env.data.replicate_slot_state(slot, text or None)
