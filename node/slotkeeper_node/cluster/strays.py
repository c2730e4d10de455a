"""Keys that a node holds, when it begins to lead, in slots that it neither owns nor has open.

Left unseen, they would come back when their slot did. Those that may be current are offered to the slot's
owner, by opening the slot. Those that may predate a move are set aside.
"""

import logging
from functools import reduce
from operator import or_

from slotkeeper_node.cluster import slots as slot_sets
from slotkeeper_node.cluster.environment import Environment
from slotkeeper_node.cluster.member import Member
from slotkeeper_node.cluster.migrations import Migrations
from slotkeeper_node.cluster.view import View

log = logging.getLogger(__name__)

MOST_IMPORTS = 1024


class Strays:
    def __init__(self, view: View, env: Environment, migrations: Migrations) -> None:
        self._view = view
        self._env = env
        self._migrations = migrations
        # The slots of those that wait for another shard's claim. Without one they may be this shard's.
        self.undecided = 0
        # By its name, the slots of each import in which a Valkey or Redis primary copies them whole.
        self._copying: dict[bytes, int] = {}

    def note_copying(self, name: bytes, slots: int) -> None:
        """No slots means that the import is over."""
        self._copying.pop(name, None)
        if slots and len(self._copying) < MOST_IMPORTS:
            self._copying[name] = slots

    def forget_copying(self) -> None:
        self._copying.clear()

    def judge(self, former: Member, *, forced: bool) -> None:
        """On promotion. The verdict is saved with the new role, so that no restart can overturn it."""
        view = self._view
        # Redis tells its replicas of no import, so these may be the only copies, for the move to find.
        # Whole slots are another matter: their source keeps them, and goes on writing, until the end.
        found = self._find() & (
            reduce(or_, self._copying.values(), 0) if former.is_slotkeeper is False else slot_sets.ALL_SLOTS
        )
        self.forget_copying()
        # A ticket proves that the former primary held them too, and died before it could offer them.
        current = found if self._env.options.sync and not forced else self._migrations.taken_back()
        self.undecided, view.stale_slots = found, found & ~current

    def adopt(self) -> None:
        """At start, as in Redis: keys in a slot that has no owner claim it."""
        self.undecided = self._find()
        self._view.assign(self.undecided & ~self._view.assigned, self._view.myself)
        self.settle()

    def settle(self) -> None:
        view = self._view
        self.undecided &= ~(view.myself.slots | self._migrations.under_way()) if view.myself.is_primary else 0
        foreign = self.undecided & view.assigned & ~view.unclaimed
        self.undecided ^= foreign
        for slot in self._env.data.slots_with_keys(foreign & ~view.stale_slots):
            if owner := view.owner(slot):
                self._migrations.reimport(slot, owner)
        if stale := foreign & view.stale_slots:
            log.warning("Dropping the keys of %d slots that have gone to other shards", stale.bit_count())
            self._env.data.set_slots_aside(stale)

    def _find(self) -> int:
        others = slot_sets.ALL_SLOTS & ~(self._view.myself.slots | self._migrations.under_way())
        return slot_sets.of(self._env.data.slots_with_keys(others))
