"""Telling sentinels where the primary is, so that they tell their clients.

A sentinel publishes +switch-master when a hello names another primary under a later epoch, and only then.
"""

from collections.abc import Iterable

from slotkeeper_operator.act.configuration import flatten
from slotkeeper_operator.act.context import Context, together
from slotkeeper_operator.members import Address
from slotkeeper_operator.picture import Node
from slotkeeper_operator.steps import Monitor
from slotkeeper_operator.wire import Command

_NOWHERE = Address("127.0.0.1", 1)
_NO_ID = "0" * 40
# No failover can start under it, and a watch that is left with it is seen to be wrong.
_UNREACHABLE_QUORUM = 1000


def watching(context: Context) -> list[Node]:
    return [node for node in context.topology.nodes.values() if node.watch]


async def stop_watching(context: Context, sentinels: Iterable[Node]) -> None:
    await together(
        context.wire.call(n.address, "SENTINEL", "REMOVE", context.cluster_name) for n in sentinels
    )


async def monitor(context: Context, step: Monitor) -> None:
    """All stop watching before any starts, or one's old configuration would spread to the others."""
    sentinels = [context.node(name) for name in step.sentinels]
    await stop_watching(context, (node for node in sentinels if node.watch))
    name, settings, primary = context.cluster_name, context.topology.settings, context.node(step.primary)
    commands: list[Command] = [
        ("SENTINEL", "MONITOR", name, *primary.address, settings.spec.quorum),
        ("SENTINEL", "SET", name, *flatten(settings.watch_options)),
    ]
    await together(
        context.wire.pipeline(node.address, _announcement(name, node, primary) + commands)
        for node in sentinels
    )


async def report_handover(context: Context, successor: Node) -> None:
    """Each hears of it as if from another, so none is without a primary or forgets a member meanwhile."""
    sentinels = watching(context)
    if len(sentinels) < 2:
        await monitor(context, Monitor(tuple(node.name for node in sentinels), successor.name))
        return
    epoch = 1 + max(node.watch.epoch for node in sentinels if node.watch)
    await together(
        context.wire.call(
            node.address, *_hello(peer.address, peer.id, context.cluster_name, successor, epoch)
        )
        for node, peer in zip(sentinels, sentinels[1:] + sentinels[:1], strict=True)
    )


def _announcement(name: str, sentinel: Node, primary: Node) -> list[Command]:
    """For a sentinel that watches nothing. If it never did, its clients may still know an earlier primary."""
    former = sentinel.watch.primary if sentinel.watch else _NOWHERE
    if former == primary.address:
        return []
    return [
        ("SENTINEL", "MONITOR", name, *former, _UNREACHABLE_QUORUM),
        _hello(_NOWHERE, _NO_ID, name, primary, 1),
        ("SENTINEL", "REMOVE", name),
    ]


def _hello(sender: Address, sender_id: str, name: str, primary: Node, epoch: int) -> Command:
    words = (*sender, sender_id, epoch, name, *primary.address, epoch)
    return "PUBLISH", "__sentinel__:hello", ",".join(map(str, words))
