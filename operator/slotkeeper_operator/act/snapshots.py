"""What a move asks of nodes that keep snapshots and no log."""

from slotkeeper_operator.act.context import Context, together, wait_until
from slotkeeper_operator.observe.replies import parse_info
from slotkeeper_operator.picture import Node
from slotkeeper_operator.wire import NodeError, RefusedError, Wire

_LONGEST_WAIT = 10.0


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
