"""Clients that append to lists, and an administrator who moves their slots about."""

from itertools import count

from slotkeeper_node.cluster.admin import RefusedError
from slotkeeper_node.cluster.routing import Redirect, Request, route

STEP_PATIENCE = 600
IDLE_PERIOD = 200


class LostWriteError(AssertionError):
    pass


class Clients:
    """Each reply shows the whole list, so the last word on a key must extend every reply ever given."""

    def __init__(self, cluster, slots):
        self._cluster = cluster
        self._slots = slots
        self._values = count()
        self.replies = []
        self.active = True

    def run(self, period):
        world = self._cluster.world
        if self.active:
            self.append(world.random.choice(self._cluster.nodes), world.random.choice(self._slots))
            world.after(period, self.run, period)

    def append(self, node, slot, *, asking=False, hops=3):
        if not (node.running and hops) or node.data.paused or (node.process, slot) in self._cluster.locked:
            return
        keys = node.data.keys
        verdict = route(node.core, Request(slot, lambda: (1, 0) if slot in keys else (0, 1), asking=asking))
        if verdict is None:
            values = (*keys.get(slot, ()), next(self._values))
            node.data.write(("key", slot, values))
            node.data.when_stable(lambda: self.replies.append((slot, values)))
        elif isinstance(verdict, Redirect):
            target = next(other for other in self._cluster.nodes if other.id == verdict.target.id)

            def go_on():
                node.world.after(1, lambda: self.append(target, slot, asking=verdict.once, hops=hops - 1))

            node.data.when_stable(go_on) if verdict.once else go_on()

    def check(self):
        for slot, values in self.replies:
            final = self._cluster.server_of(slot).data.keys.get(slot, ())
            if final[: len(values)] != values:
                raise LostWriteError(f"slot {slot} was shown as {values} and ended as {final}")


class Mover:
    """Moves slots as the operator does: it looks at both ends, takes one step, and looks again."""

    def __init__(self, cluster, moves):
        self._cluster = cluster
        # (slot, source shard, target shard), in the order in which to make them.
        self._moves = moves
        self._fences = {}
        self._attempt = None
        self._busy_until = 0

    @property
    def done(self):
        return self._next_step() is None and all(
            self._head(shard) for _, *shards in self._moves for shard in shards
        )

    def run(self, period):
        world = self._cluster.world
        busy = world.now < self._busy_until
        planned = None if busy else self._next_step()
        world.after(period if busy or planned else IDLE_PERIOD, self.run, period)
        if not planned:
            return
        attempt = self._attempt = object()
        self._busy_until = world.now + STEP_PATIENCE
        source, target, step = planned
        # What was seen counts only once both ends have answered, and it may be stale by then.

        def ask_both():
            source.data.when_stable(
                lambda: target.data.when_stable(lambda: world.after(2, self._take, attempt, *step))
            )

        # In sync mode the source lists a slot's keys only once its nodes.conf is written.
        source.core.outbox.after_save(ask_both) if source.options.sync else ask_both()

    def _head(self, shard):
        nodes = [n for n in self._cluster.nodes if n.is_primary and n.view.myself.shard == shard]
        head = max(nodes, key=lambda node: node.view.myself.term, default=None)
        return head if head and head.running and head.data.leading else None

    def _next_step(self):
        for slot, *shards in self._moves:
            source, target = map(self._head, shards)
            if not (source and target):
                return None
            if step := self._plan(slot, source, target):
                return source, target, step
        return None

    def _plan(self, slot, source, target):
        source_owns, target_owns = (node.view.myself.slots >> slot & 1 for node in (source, target))
        if not target_owns and slot not in target.view.open_slots:
            return target, lambda: target.admin.open_slot(slot, source.id, importing=True)
        if source_owns and slot not in source.view.open_slots:
            return source, lambda: source.admin.open_slot(slot, target.id, importing=False)
        if slot in source.data.keys:
            return source, lambda: self._migrate(slot, source, target)
        if not target_owns or slot in target.view.open_slots:
            return target, lambda: target.admin.assign_slot(slot, target.id)
        if source_owns or slot in source.view.open_slots:
            return source, lambda: self._finish_at_source(slot, source, target)
        return None

    @staticmethod
    def _finish_at_source(slot, source, target):
        source.admin.assign_slot(slot, target.id)
        source.core.migrations.abandon(slot)

    def _take(self, attempt, node, action):
        if attempt is self._attempt and node.running and node.data.leading and not node.data.paused:
            self._busy_until = 0
            try:
                node.do(action)
            except RefusedError as refusal:
                node.note(f"refused: {refusal}")

    def _migrate(self, slot, source, target):
        """MIGRATE with REPLACE: the key is held still, copied, and dropped once the copy is safe."""
        lock, process, data = (source.process, slot), source.process, source.data
        locked = self._cluster.locked
        if lock in locked or slot not in data.keys:
            return
        # Its connection to the target closes those of the shard's earlier attempts.
        fence = (target.process, source.view.myself.shard)
        call = locked[lock] = self._fences[fence] = object()

        def unlock():
            if locked.get(lock) is call:
                del locked[lock]

        def copy():
            request = Request(slot, lambda: (0, 1), asking=True)
            willing = target.running and not target.data.paused and route(target.core, request) is None
            if willing and locked.get(lock) is call and self._fences[fence] is call:
                source.note(f"migrates slot {slot} to {target}")
                target.data.write(("key", slot, data.keys[slot]))
                target.data.when_stable(lambda: process.after(1, drop))

        def drop():
            if locked.get(lock) is call and source.is_primary and not data.paused:
                data.write(("key", slot, None))
            unlock()

        process.after(STEP_PATIENCE, unlock)
        data.write(("ping",))
        data.when_stable(copy)
