"""Steps that change which member of a shard is the primary, in whichever mode."""

from slotkeeper_operator.act import sentinels
from slotkeeper_operator.act.context import Context, together, wait_until
from slotkeeper_operator.act.sentinels import monitor as monitor  # Released under this path.
from slotkeeper_operator.observe.replies import parse_info
from slotkeeper_operator.picture import Node
from slotkeeper_operator.spec import Mode
from slotkeeper_operator.spec.settings import PRIORITY
from slotkeeper_operator.steps import Follow, HandOver, Promote, SetPriority
from slotkeeper_operator.wire import Command, RefusedError

# Redis gives up a manual failover after five seconds, and writes wait for as long as it lasts.
_HANDOVER_SECONDS = 5
# As Sentinel does. Many clients ask where the primary is only when their connection closes.
_LET_CLIENTS_GO: list[Command] = [("CLIENT", "KILL", "TYPE", kind) for kind in ("normal", "pubsub")]


async def follow(context: Context, step: Follow) -> None:
    def order(primary: Node) -> list[Command]:
        if context.topology.spec.mode is Mode.CLUSTER:
            return [("CLUSTER", "REPLICATE", primary.id)]
        return [("REPLICAOF", *primary.address), *_LET_CLIENTS_GO]

    await together(
        context.wire.pipeline(context.node(replica).address, order(context.node(primary)))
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
    if context.topology.spec.mode is not Mode.CLUSTER:
        await sentinels.report_handover(context, replica)
        await context.wire.pipeline(primary.address, _LET_CLIENTS_GO)


async def promote(context: Context, step: Promote) -> None:
    replica = context.node(step.replica)
    if context.topology.spec.mode is Mode.CLUSTER:
        await context.wire.call(
            replica.address, "CLUSTER", "FAILOVER", "TAKEOVER" if step.takeover else "FORCE"
        )
        await _await_promotion(context, replica)
    elif step.takeover or not await _ask_sentinels(context, step):
        # Left watching, the sentinels could promote another at the same moment.
        await sentinels.stop_watching(context, sentinels.watching(context))
        await context.wire.call(replica.address, "REPLICAOF", "NO", "ONE")


async def _ask_sentinels(context: Context, step: Promote) -> bool:
    """Returns False if they leave it to the operator. They judge replicas by older reports, and by age."""
    address = context.node(step.replica).address
    aware = next(n for n in sentinels.watching(context) if n.watch and address in n.watch.replicas)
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


async def _await_promotion(context: Context, replica: Node) -> None:
    async def promoted() -> bool:
        return parse_info(await context.wire.call(replica.address, "INFO", "replication"))["role"] == "master"

    await wait_until(promoted, _HANDOVER_SECONDS + 1, f"{replica.name} did not become the primary")
