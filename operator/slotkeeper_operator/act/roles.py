"""Steps that change which member of a shard is the primary, in whichever mode."""

from collections.abc import Iterable

from slotkeeper_operator.act.configuration import flatten
from slotkeeper_operator.act.context import Context, together, wait_until
from slotkeeper_operator.observe.replies import parse_info
from slotkeeper_operator.picture import Node
from slotkeeper_operator.spec import Mode
from slotkeeper_operator.spec.settings import PRIORITY
from slotkeeper_operator.steps import Follow, HandOver, Monitor, Promote, SetPriority
from slotkeeper_operator.wire import Command, RefusedError

# Redis gives up a manual failover after five seconds, and writes wait for as long as it lasts.
_HANDOVER_SECONDS = 5


async def follow(context: Context, step: Follow) -> None:
    def order(primary: Node) -> Command:
        if context.topology.spec.mode is Mode.CLUSTER:
            return "CLUSTER", "REPLICATE", primary.id
        return "REPLICAOF", *primary.address

    await together(
        context.wire.call(context.node(replica).address, *order(context.node(primary)))
        for replica, primary in step.pairs
    )


async def hand_over(context: Context, step: HandOver) -> None:
    """Both commands pause writes until the replica has them all. SENTINEL FAILOVER would not."""
    primary, replica = context.node(step.primary), context.node(step.replica)
    if context.topology.spec.mode is Mode.CLUSTER:
        await context.wire.call(replica.address, "CLUSTER", "FAILOVER")
    else:
        timeout = _HANDOVER_SECONDS * 1000
        await context.wire.call(primary.address, "FAILOVER", "TO", *replica.address, "TIMEOUT", timeout)
    await _await_promotion(context, replica)
    if watching := _watching(context):
        await monitor(context, Monitor(tuple(node.name for node in watching), replica.name))


async def promote(context: Context, step: Promote) -> None:
    replica = context.node(step.replica)
    if context.topology.spec.mode is Mode.CLUSTER:
        await context.wire.call(
            replica.address, "CLUSTER", "FAILOVER", "TAKEOVER" if step.takeover else "FORCE"
        )
        await _await_promotion(context, replica)
    elif step.takeover or not await _ask_sentinels(context, step):
        # Left watching, the sentinels could promote another at the same moment.
        await _stop_watching(context, _watching(context))
        await context.wire.call(replica.address, "REPLICAOF", "NO", "ONE")


async def _ask_sentinels(context: Context, step: Promote) -> bool:
    """Returns False if they leave it to the operator. They judge replicas by older reports, and by age."""
    address = context.node(step.replica).address
    aware = next(node for node in _watching(context) if node.watch and address in node.watch.replicas)
    try:
        await context.wire.call(aware.address, "SENTINEL", "FAILOVER", context.cluster_name)
    except RefusedError as refusal:
        if step.newest and str(refusal).startswith("NOGOODSLAVE"):
            return False
        raise
    return True


async def set_priority(context: Context, step: SetPriority) -> None:
    await together(
        context.wire.call(context.node(name).address, "CONFIG", "SET", PRIORITY, step.priority)
        for name in step.nodes
    )


async def monitor(context: Context, step: Monitor) -> None:
    """All stop watching before any starts, or one's old configuration would spread to the others."""
    sentinels = [context.node(name) for name in step.sentinels]
    await _stop_watching(context, (node for node in sentinels if node.watch))
    name, settings = context.cluster_name, context.topology.settings
    commands: list[Command] = [
        ("SENTINEL", "MONITOR", name, *context.node(step.primary).address, settings.spec.quorum),
        ("SENTINEL", "SET", name, *flatten(settings.watch_options)),
    ]
    await together(context.wire.pipeline(node.address, commands) for node in sentinels)


def _watching(context: Context) -> list[Node]:
    return [node for node in context.topology.nodes.values() if node.watch]


async def _stop_watching(context: Context, sentinels: Iterable[Node]) -> None:
    await together(
        context.wire.call(n.address, "SENTINEL", "REMOVE", context.cluster_name) for n in sentinels
    )


async def _await_promotion(context: Context, replica: Node) -> None:
    async def promoted() -> bool:
        return parse_info(await context.wire.call(replica.address, "INFO", "replication"))["role"] == "master"

    await wait_until(promoted, _HANDOVER_SECONDS + 1, f"{replica.name} did not become the primary")
