"""Moving slots, many to a round trip.

The order is Redis's own: importing, migrating, the keys, then the new owner, told to the target first. Every
part can be repeated, so a move that was cut short anywhere is finished by making it again.
"""

from collections.abc import Sequence
from math import isqrt

from slotkeeper_operator import clock
from slotkeeper_operator.act.context import Context, together
from slotkeeper_operator.act.marks import mark, try_marks
from slotkeeper_operator.act.snapshots import renew_snapshots
from slotkeeper_operator.picture import Node
from slotkeeper_operator.slots import Slots
from slotkeeper_operator.spec import Engine
from slotkeeper_operator.spec.credentials import OPERATOR_USER
from slotkeeper_operator.steps import DropLeftovers, MoveSlots, SearchSlots
from slotkeeper_operator.wire import Command, NodeError, RefusedError, Wire

#: A step gives way after this long, so that a changed spec or a failure is noticed.
STEP_SECONDS = 1.0
# A batch that takes longer is left open, and the next pass goes on with it.
_LONGEST_DRAIN = 10.0
_MOST_SLOTS_OPEN = 128
# Stock Redis serves nobody while it works through one round of MIGRATEs. Slotkeeper holds only their slots.
_KEYS_PER_ROUND = {Engine.REDIS: 2048, Engine.SLOTKEEPER: 4096}
_BYTES_PER_ROUND = 4 * 1024 * 1024
# While one batch is with the nodes, the other is with the operator.
_BATCHES_AT_ONCE = 2
_MIGRATE_TIMEOUT_MS = 10_000
_ROUND_TIMEOUT = 120.0


async def move_slots(context: Context, step: MoveSlots) -> int:
    """Returns how many of the slots it got to."""
    wire, source, target = context.wire, context.node(step.source), context.node(step.target)
    context.ledger.forget(step.slots)
    if source.has_functions and not target.slots:
        libraries = await wire.call(source.address, "FUNCTION", "DUMP")
        await wire.call(target.address, "FUNCTION", "RESTORE", libraries, "REPLACE")
    # A node ignores gossip about a slot that it is importing, so it misses a failover of the source.
    believed = Slots.union(peer.slots for peer in target.peers if peer.id == source.id)
    await mark(wire, target, _set_slots(list(step.slots - believed), "NODE", source))
    deadline = clock.monotonic() + STEP_SECONDS
    waiting, moved = list(step.slots), list[int]()

    def next_batch() -> list[int]:
        size = _batch_size(source, len(target.slots) + len(moved)) if clock.monotonic() < deadline else 0
        batch, waiting[:size] = waiting[:size], []
        return batch

    async def work() -> None:
        drained: list[int] = []
        while (batch := next_batch()) or drained:
            await _hand_over_and_open(wire, source, target, drained, batch)
            moved.extend(drained)
            drained = batch if batch and await _drain(wire, source, target, batch) else []
            if drained:
                await _check_still_migrating(wire, source, target, drained)
                context.ledger.record(context.topology.shard_of(source.name).nodes, target, Slots.of(drained))

    await together(work() for _ in range(_BATCHES_AT_ONCE if source.engine is Engine.SLOTKEEPER else 1))
    if context.topology.settings.keeps_only_snapshots and len(moved) == len(step.slots):
        await renew_snapshots(context, source, target)
    return len(moved)


async def search_slots(context: Context, step: SearchSlots) -> None:
    marks = _set_slots(list(step.slots), "IMPORTING", context.node(step.owner))
    await together(mark(context.wire, context.node(name), marks) for name in step.nodes)


async def drop_leftovers(context: Context, step: DropLeftovers) -> None:
    """What is left after the time of one step is seen again in the next pass."""
    wire, node, owner = context.wire, context.node(step.node), context.node(step.owner)
    await mark(wire, node, [("CLUSTER", "SETSLOT", slot, "IMPORTING", owner.id) for slot in step.slots])
    deadline = clock.monotonic() + _LONGEST_DRAIN
    for slot in step.slots:
        while keys := await wire.call(node.address, "CLUSTER", "GETKEYSINSLOT", slot, _keys_per_round(node)):
            if clock.monotonic() > deadline:
                return
            removals: list[Command] = [each for key in keys for each in (("ASKING",), ("UNLINK", key))]
            await wire.pipeline(node.address, removals)


def _keys_per_round(source: Node) -> int:
    by_size = _BYTES_PER_ROUND * source.keys // max(source.data_memory, 1)
    return max(min(_KEYS_PER_ROUND[source.engine], by_size), 16)


def _batch_size(source: Node, owned_by_target: int) -> int:
    size = min(_keys_per_round(source) * len(source.slots) // (source.keys * 3 // 2 + 1), _MOST_SLOTS_OPEN)
    # redis-py fails on an ASK that names a node it has not met. Starting small lets a MOVED come first, on
    # Redis and on a machine so slow that a batch outlasts `cluster-ask-delay`.
    cautious = owned_by_target // 8 + (1 if source.engine is Engine.REDIS else 4)
    return max(min(size, cautious), 1)


def _set_slots(slots: Sequence[int], state: str, node: Node) -> list[Command]:
    return [("CLUSTER", "SETSLOT", slot, state, node.id) for slot in slots]


async def _hand_over_and_open(
    wire: Wire, source: Node, target: Node, drained: Sequence[int], batch: Sequence[int]
) -> None:
    """Ends one batch and begins the next together, because each end writes nodes.conf for every pipeline."""
    handing_over = _set_slots(drained, "NODE", target)
    await mark(wire, target, handing_over + _set_slots(batch, "IMPORTING", source))
    for refusal in await try_marks(wire, source, handing_over + _set_slots(batch, "MIGRATING", target)):
        # A source that has heard of losing its last slot may already be a replica.
        if batch or "only with masters" not in str(refusal):
            raise refusal


async def _drain(wire: Wire, source: Node, target: Node, slots: Sequence[int]) -> bool:
    """True once the source has no key left in these slots. It takes no new ones while they are open."""
    deadline = clock.monotonic() + _LONGEST_DRAIN
    send = _send_by_slot if source.engine is Engine.SLOTKEEPER else _send_by_name
    while slots := await send(wire, source, target, slots):
        if clock.monotonic() > deadline:
            return False
    return True


async def _send_by_slot(wire: Wire, source: Node, target: Node, slots: Sequence[int]) -> Sequence[int]:
    """One round. Returns the slots that may still have keys."""
    try:
        migrate = (*_migrate(wire, target), "SLOTS", _keys_per_round(source), *slots)
        await wire.call(source.address, *migrate, timeout=_ROUND_TIMEOUT)
    except RefusedError as refusal:
        # A node of an earlier release takes the empty word for the key, and may refuse that in many ways.
        if str(refusal).startswith(("IOERR", "Target instance")):
            raise
        return await _send_by_name(wire, source, target, slots)
    counts = await wire.pipeline(source.address, [("CLUSTER", "COUNTKEYSINSLOT", slot) for slot in slots])
    return [slot for slot, count in zip(slots, counts, strict=True) if count]


async def _send_by_name(wire: Wire, source: Node, target: Node, slots: Sequence[int]) -> Sequence[int]:
    count = max(_keys_per_round(source) // len(slots), 1)
    # Room for the slots that chance has made fuller than the rest, which saves a second round.
    commands = [("CLUSTER", "GETKEYSINSLOT", slot, count + 2 * isqrt(count - 1)) for slot in slots]
    listings = await wire.pipeline(source.address, commands)
    # Redis takes one slot at a time.
    moves = [(*_migrate(wire, target), "KEYS", *keys) for keys in listings if keys]
    await wire.pipeline(source.address, moves, timeout=_ROUND_TIMEOUT)
    return [slot for slot, keys in zip(slots, listings, strict=True) if keys]


def _migrate(wire: Wire, target: Node) -> Command:
    # REPLACE, because while a key is still on the source, the source's is the one that clients see.
    login = ("AUTH2", OPERATOR_USER, wire.password(target.address))
    return ("MIGRATE", *target.address, "", 0, _MIGRATE_TIMEOUT_MS, "REPLACE", *login)


async def _check_still_migrating(wire: Wire, source: Node, target: Node, slots: Sequence[int]) -> None:
    """A source that has been deposed or restarted since says nothing about where the keys are now."""
    mine = next(
        line
        for line in (await wire.call(source.address, "CLUSTER", "NODES")).splitlines()
        if b"myself" in line
    )
    if any(f"[{slot}->-{target.id}]".encode() not in mine for slot in slots):
        raise NodeError(f"{source.name} stopped migrating in the middle of the move")
