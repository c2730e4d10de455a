"""Sending CLUSTER SETSLOT for many slots.

Valkey holds each one until its replicas have acknowledged it, and then both sides write nodes.conf. On one
connection that is paid for every command. Commands on several connections share the wait and the write.
"""

from collections.abc import Sequence

from slotkeeper_operator.act.context import together
from slotkeeper_operator.observe.replies import parse_info
from slotkeeper_operator.picture import Node
from slotkeeper_operator.wire import Command, RefusedError, Wire

_MOST_CONNECTIONS = 32


async def mark(wire: Wire, node: Node, commands: Sequence[Command]) -> None:
    """Runs every command, then raises the first refusal."""
    for refusal in await try_marks(wire, node, commands):
        raise refusal


async def try_marks(wire: Wire, node: Node, commands: Sequence[Command]) -> list[RefusedError]:
    """Returns the refusals. The commands run in any order, so no two may be about the same slot."""
    refusals: list[RefusedError] = []

    async def send(share: Sequence[Command]) -> None:
        replies = await wire.attempt(node.address, share)
        refusals.extend(reply for reply in replies if isinstance(reply, RefusedError))

    if node.shares_marks and node.feeds and len(commands) > 1:
        count = await _connections_to_spare(wire, node)
        await together(send(commands[first::count]) for first in range(count))
    else:
        await send(commands)
    return refusals


async def _connections_to_spare(wire: Wire, node: Node) -> int:
    """Most of the room under `maxclients` is left to applications, and to MIGRATE."""
    info = parse_info(await wire.call(node.address, "INFO", "clients"))
    room = int(info["maxclients"]) - int(info["connected_clients"]) - int(info["cluster_connections"])
    return max(min(room // 4, _MOST_CONNECTIONS), 1)
