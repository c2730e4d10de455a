"""Where a request for one slot's keys belongs."""

from collections.abc import Callable, Iterable
from enum import Enum
from typing import NamedTuple

from slotkeeper_node.cluster import slots as slot_sets
from slotkeeper_node.cluster.core import ClusterCore
from slotkeeper_node.cluster.member import Member


class Refusal(Enum):
    UNSERVED = "CLUSTERDOWN Hash slot not served"
    DOWN = "CLUSTERDOWN The cluster is down"
    DOWN_FOR_WRITES = "CLUSTERDOWN The cluster is down and only accepts read commands"
    SPLIT = "TRYAGAIN Multiple keys request during rehashing of slot"


class Redirect(NamedTuple):
    target: Member
    # ASK rather than MOVED: for this request only.
    once: bool = False


class Request(NamedTuple):
    slot: int
    # How many of its distinct keys are here, and how many are not. Asked only while the slot is on the move.
    count_keys: Callable[[], tuple[int, int]]
    asking: bool = False
    replica_may_serve: bool = False
    # It is MIGRATE, which works on whatever part of a moving slot is here.
    moves_keys: bool = False
    refusal_when_down: Refusal | None = Refusal.DOWN


def route(core: ClusterCore, request: Request) -> Refusal | Redirect | None:
    """None means that this node serves it."""
    view = core.view
    owner = view.owner(request.slot)
    if owner is None:
        return Refusal.UNSERVED
    if not view.cluster_ok and request.refusal_when_down:
        return request.refusal_when_down
    if core.recovery.active or core.roles.promoting:
        return Refusal.DOWN
    if not (view.myself.is_primary or request.replica_may_serve):
        return Redirect(owner)
    ours = owner is view.my_primary
    state = view.open_slots.get(request.slot)
    if state is None or state.importing == ours:
        return None if ours else Redirect(owner)
    if request.moves_keys:
        return None
    if state.importing and not request.asking:
        return Redirect(owner)
    present, missing = request.count_keys()
    if state.importing:
        return Refusal.SPLIT if missing and present + missing > 1 else None
    if not missing:
        return None
    target = core.migrations.partner(request.slot)
    return Refusal.SPLIT if present or target is None else Redirect(target, once=True)


def settled_slots(core: ClusterCore) -> int:
    """The slots for which `route` would say None whatever the request."""
    view = core.view
    if not view.cluster_ok or core.roles.promoting:
        return 0
    slots = view.myself.slots
    for slot in view.open_slots:
        slots &= ~(1 << slot)
    return slots


def importing_slots(core: ClusterCore) -> set[int]:
    """The open slots for which `route` would say None to a request that is asking and has one key."""
    view = core.view
    if not (view.cluster_ok and view.myself.is_primary) or core.roles.promoting or core.recovery.active:
        return set()
    importing = (slot for slot, state in view.open_slots.items() if state.importing)
    return {slot for slot in importing if slot_sets.contains(view.assigned, slot)}


def are_migrating(core: ClusterCore, slots: Iterable[int]) -> bool:
    """Whether each is this node's own and on its way out. `route` treats such slots alike for MIGRATE."""
    opened, mine = core.view.open_slots, core.view.myself.slots
    return all(n in opened and not opened[n].importing and slot_sets.contains(mine, n) for n in slots)
