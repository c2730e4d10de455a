"""Steps that change who is in a cluster and who owns which slots."""

from collections import defaultdict
from collections.abc import Collection

from slotkeeper_operator.act.context import Context, together
from slotkeeper_operator.act.marks import mark
from slotkeeper_operator.picture import Node
from slotkeeper_operator.slots import Slots
from slotkeeper_operator.steps import Assign, BumpEpoch, CloseSlots, Detach, Empty, Forget, Meet, Remove
from slotkeeper_operator.wire import Command


async def meet(context: Context, step: Meet) -> None:
    calls: dict[str, list[Command]] = defaultdict(list)
    for caller, callee in step.pairs:
        if address := context.topology.members[callee].address:
            calls[caller].append(("CLUSTER", "MEET", *address))
    await together(context.wire.pipeline(context.node(name).address, calls[name]) for name in calls)


async def forget(context: Context, step: Forget) -> None:
    await _forget_everywhere(context, step.ids)


async def remove(context: Context, step: Remove) -> None:
    nodes = context.topology.nodes
    await _forget_everywhere(context, [nodes[name].id for name in step.members if name in nodes])
    for name in step.members:
        await context.runtime.remove(context.topology.members[name])


async def _forget_everywhere(context: Context, ids: Collection[str]) -> None:
    """All at once, or gossip would bring them back to those that forgot first."""

    async def forget_on(node: Node) -> None:
        known = [peer.id for peer in node.peers if peer.id in ids and peer.id != node.primary_id]
        await context.wire.pipeline(node.address, [("CLUSTER", "FORGET", node_id) for node_id in known])

    await together(forget_on(node) for node in context.topology.nodes.values() if node.id not in ids)


async def detach(context: Context, step: Detach) -> None:
    await context.wire.call(context.node(step.replica).address, "CLUSTER", "RESET", "SOFT")


async def empty(context: Context, step: Empty) -> None:
    await context.wire.call(context.node(step.node).address, "FLUSHALL")


async def assign(context: Context, step: Assign) -> None:
    async def give(node: Node, slots: Slots) -> None:
        commands: list[Command] = []
        if len(node.peers) == 1 and node.epoch == 0:
            # Distinct from the start, so that no time goes on settling collisions.
            shard = context.topology.members[node.name].shard or 0
            commands.append(("CLUSTER", "SET-CONFIG-EPOCH", shard + 1))
        if taken := slots & Slots.union(peer.slots for peer in node.peers):
            commands.append(("CLUSTER", "DELSLOTSRANGE", *_bounds(taken)))
        commands.append(("CLUSTER", "ADDSLOTSRANGE", *_bounds(slots)))
        if len(node.peers) > 1:
            commands.append(("CLUSTER", "BUMPEPOCH"))
        await context.wire.pipeline(node.address, commands)

    await together(give(context.node(name), slots) for name, slots in step.shares)


def _bounds(slots: Slots) -> list[int]:
    return [bound for span in slots.ranges() for bound in (span[0], span[-1])]


async def bump_epoch(context: Context, step: BumpEpoch) -> None:
    await context.wire.call(context.node(step.primary).address, "CLUSTER", "BUMPEPOCH")


async def close_slots(context: Context, step: CloseSlots) -> None:
    for node in map(context.node, step.nodes):
        echoes = (other.echoes for other in context.topology.nodes.values() if other.primary_id == node.id)
        slots = Slots.union([node.importing, node.migrating, *echoes]) & step.slots
        await mark(context.wire, node, [("CLUSTER", "SETSLOT", slot, "STABLE") for slot in slots])
