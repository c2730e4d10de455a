"""What a move asks of nodes that keep snapshots and no log."""

from slotkeeper_operator import clock
from slotkeeper_operator.act.context import Context, together, wait_until
from slotkeeper_operator.act.marks import mark
from slotkeeper_operator.observe.replies import parse_info
from slotkeeper_operator.picture import Node
from slotkeeper_operator.steps import DropLeftovers
from slotkeeper_operator.wire import Command, NodeError, RefusedError, Wire

_LONGEST_WAIT = 10.0
_KEYS_PER_ROUND = 1024


async def renew_snapshots(context: Context, source: Node, target: Node) -> None:
    """The target's comes first: until it is written, the source's old one is the keys' only copy on disk."""
    wire = context.wire

    async def has_saved() -> bool:
        info = parse_info(await wire.call(target.address, "INFO", "persistence"))
        if info["rdb_bgsave_in_progress"] == "1":
            return False
        if info["rdb_last_bgsave_status"] != "ok":
            raise NodeError(f"{target.name} could not save the keys that it was given")
        return True

    await _start_snapshot(wire, target)
    await wait_until(has_saved, _LONGEST_WAIT, f"{target.name} to save the keys that it was given")
    await together(_start_snapshot(wire, node) for node in context.topology.shard_of(source.name).nodes)


async def _start_snapshot(wire: Wire, node: Node) -> None:
    async def started() -> bool:
        try:
            await wire.call(node.address, "BGSAVE")
        except RefusedError as refusal:
            if "already in progress" not in str(refusal):
                raise
            return False
        return True

    await wait_until(started, _LONGEST_WAIT, f"{node.name} to end a snapshot that it began before the move")


async def drop_leftovers(context: Context, step: DropLeftovers) -> None:
    """What is left after the time of one step is seen again in the next pass."""
    wire, node, owner = context.wire, context.node(step.node), context.node(step.owner)
    await mark(wire, node, [("CLUSTER", "SETSLOT", slot, "IMPORTING", owner.id) for slot in step.slots])
    deadline = clock.monotonic() + _LONGEST_WAIT
    for slot in step.slots:
        while keys := await wire.call(node.address, "CLUSTER", "GETKEYSINSLOT", slot, _KEYS_PER_ROUND):
            if clock.monotonic() > deadline:
                return
            removals: list[Command] = [each for key in keys for each in (("ASKING",), ("UNLINK", key))]
            await wire.pipeline(node.address, removals)
