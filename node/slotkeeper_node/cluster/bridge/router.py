"""Answers requests for keys that are not served here. The compiled guard passes all others by itself."""

from collections.abc import Callable, Container
from math import inf

from slotkeeper_node.cluster import slots as slot_sets
from slotkeeper_node.cluster.bridge.endpoints import Endpoints, can_reach
from slotkeeper_node.cluster.core import ClusterCore
from slotkeeper_node.cluster.routing import (
    Redirect,
    Refusal,
    Request,
    are_migrating,
    importing_slots,
    route,
    settled_slots,
)
from slotkeeper_node.config.options.cluster import (
    CLUSTER_ALLOW_PUBSUBSHARD_WHEN_DOWN,
    CLUSTER_ALLOW_READS_WHEN_DOWN,
    CLUSTER_ASK_DELAY,
)
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.dispatch.flags import Flag, Mark, Origin
from slotkeeper_node.dispatch.hooks import Postponed, SlotGuard
from slotkeeper_node.dispatch.scheduler import Scheduler, Signal
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.replication.migration.doubts import Doubts
from slotkeeper_node.store.slots import key_slot

_DIGITS_TO_BYTES = bytes.maketrans(b"01", b"\0\1")
_WRITE, _PUBSUB, _ASKING = int(Flag.WRITE), int(Flag.PUBSUB), int(Flag.ASKING)
_CROSS_SLOT = "CROSSSLOT Keys in request don't hash to the same slot"
_NO_WAY_IN = "CLUSTERDOWN The node that serves this slot has no external address"
# For a promotion to be saved, or for late heartbeats.
_PATIENCE = 1.0
_FOR_SCRIPTS = {
    Refusal.UNSERVED: "ERR Script attempted to access a slot not served",
    Refusal.DOWN: "ERR Script attempted to execute a command while the cluster is down",
    Refusal.DOWN_FOR_WRITES: (
        "ERR Script attempted to execute a write command while the cluster is down and readonly"
    ),
}
_NOT_LOCAL = "ERR Script attempted to access a non local key in a cluster node"


class Router:
    def __init__(
        self,
        core: ClusterCore,
        settings: Settings,
        dispatcher: Dispatcher,
        doubts: Doubts,
        give_up_channels: Callable[[Container[int]], None],
        scheduler: Scheduler,
    ) -> None:
        self._scheduler = scheduler
        self._core = core
        self._settings = settings
        self._waits = dispatcher.waits
        self._doubts = doubts
        self._give_up_channels = give_up_channels
        self._endpoints = Endpoints(settings)
        self._guard = SlotGuard(self._check)
        dispatcher.add_guard(self._guard)
        self._version = -1
        self._settled = self._shard_slots = 0
        self._opened_at: dict[int, float] = {}
        self._unsure_since = inf
        self._changed: Signal | None = None

    def refresh(self) -> None:
        core, view = self._core, self._core.view
        if view.version == self._version:
            return
        self._version, now = view.version, self._scheduler.monotonic()
        if (settled := settled_slots(core)) != self._settled:
            self._settled = settled
            self._guard.open_slots[:] = slot_sets.as_digits(settled).encode().translate(_DIGITS_TO_BYTES)
        self._guard.importing = importing_slots(core)
        if self._opened_at.keys() != view.open_slots.keys():
            self._opened_at = {slot: self._opened_at.get(slot, now) for slot in view.open_slots}
        unsure = core.roles.promoting or view.answers_overdue
        self._unsure_since = min(self._unsure_since, now) if unsure else inf
        lost, self._shard_slots = self._shard_slots & ~view.my_primary.slots, view.my_primary.slots
        if lost:
            self._give_up_channels(set(slot_sets.each(lost)))
        if self._waits and not unsure:
            self._redirect_blocked_clients()
        self._wake()

    def unsettle(self, slot: int) -> None:
        """Has requests for the slot consult the view until the next `refresh`, which costs far more."""
        self._guard.open_slots[slot] = 0
        self._settled = -1
        self._guard.importing.discard(slot)
        self._opened_at.setdefault(slot, self._scheduler.monotonic())
        self._core.view.version += 1

    def _wake(self) -> None:
        if self._changed:
            self._changed.set_result(None)
            self._changed = None

    def _check(self, client: Client, command: Command, args: list[bytes]) -> None:
        requests = [(command, args)]
        if command.has(Flag.RUNS_TRANSACTION):
            requests = client.transaction.queued if client.transaction else []
        keys = {key for each, words in requests for key in each.keys(words)}
        if not keys:
            return
        slot, *others = set(map(key_slot, keys))
        scripted = client.origin is Origin.SCRIPT
        if others and not (command.name == "migrate" and are_migrating(self._core, [slot, *others])):
            raise CommandError(_NOT_LOCAL if scripted else _CROSS_SLOT)
        verdict = route(self._core, self._describe(client, command, slot, keys))
        if verdict is None:
            return
        if scripted:
            raise CommandError(
                _FOR_SCRIPTS.get(verdict, _NOT_LOCAL) if isinstance(verdict, Refusal) else _NOT_LOCAL
            )
        if (delay := self._worth_waiting(slot, verdict)) > 0:
            self._changed = self._changed or self._scheduler.signal()
            self._scheduler.later(delay, self._wake)
            raise Postponed(self._changed)
        raise self._error(client, slot, verdict)

    def _describe(self, client: Client, command: Command, slot: int, keys: set[bytes]) -> Request:
        flags = client.request_flags
        # A shard channel is served by the whole shard, until its slot has gone.
        channels = bool(flags & _PUBSUB)

        def count_keys() -> tuple[int, int]:
            # A doubted key counts as here even once it is deleted, or clients would find the target's copy.
            present = len(keys) if channels else sum(key in client.db or key in self._doubts for key in keys)
            return present, len(keys) - present

        return Request(
            slot,
            count_keys,
            asking=client.has(Mark.ASKING) or bool(flags & _ASKING),
            replica_may_serve=channels or (client.has(Mark.READONLY) and not flags & _WRITE),
            moves_keys=command.name == "migrate",
            refusal_when_down=self._refusal_when_down(flags),
        )

    def _refusal_when_down(self, flags: int) -> Refusal | None:
        if flags & _PUBSUB:
            return None if self._settings[CLUSTER_ALLOW_PUBSUBSHARD_WHEN_DOWN] else Refusal.DOWN
        if not self._settings[CLUSTER_ALLOW_READS_WHEN_DOWN]:
            return Refusal.DOWN
        return Refusal.DOWN_FOR_WRITES if flags & _WRITE else None

    def _worth_waiting(self, slot: int, verdict: Refusal | Redirect) -> float:
        """Seconds for which a better answer may still come."""
        if self._unsure_since < inf:
            return self._unsure_since + _PATIENCE - self._scheduler.monotonic()
        moving = verdict is Refusal.SPLIT or (isinstance(verdict, Redirect) and verdict.once)
        if moving and slot in self._opened_at and slot_sets.contains(self._core.view.myself.slots, slot):
            return (
                self._opened_at[slot] + self._settings[CLUSTER_ASK_DELAY] / 1000 - self._scheduler.monotonic()
            )
        return 0

    def _error(self, client: Client, slot: int, verdict: Refusal | Redirect) -> CommandError:
        if isinstance(verdict, Refusal):
            return CommandError(verdict.value)
        if verdict.target.lost:
            return CommandError(Refusal.UNSERVED.value)
        if not can_reach(client, verdict.target):
            return CommandError(_NO_WAY_IN)
        place = self._endpoints.place(verdict.target, client)
        return CommandError(f"{'ASK' if verdict.once else 'MOVED'} {slot} {place}")

    def _redirect_blocked_clients(self) -> None:
        for client, block in self._waits:
            slot = key_slot(block.keys[0]) if block.keys else None
            if slot is None or self._guard.open_slots[slot]:
                continue
            reads = client.has(Mark.READONLY) and not (client.command and client.command.has(Flag.WRITE))
            verdict = route(self._core, Request(slot, lambda: (1, 0), asking=True, replica_may_serve=reads))
            if verdict:
                self._waits.release(client, self._error(client, slot, verdict))
