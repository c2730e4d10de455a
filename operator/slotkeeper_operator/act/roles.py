"""Steps that change which member of a shard is the primary, in whichever mode."""

import asyncio
from contextlib import suppress

from slotkeeper_operator.act import sentinels
from slotkeeper_operator.act.context import Context, together, wait_until
from slotkeeper_operator.act.sentinels import monitor as monitor  # Released under this path.
from slotkeeper_operator.members import Phase
from slotkeeper_operator.observe.replies import parse_info, replication_fields
from slotkeeper_operator.picture import Node
from slotkeeper_operator.spec import Engine, Mode
from slotkeeper_operator.spec.settings import PRIORITY
from slotkeeper_operator.steps import Follow, HandOver, Promote, SetPriority
from slotkeeper_operator.wire import Command, NodeError, RefusedError

# Redis gives up a manual failover after five seconds, and writes wait for as long as it lasts.
_HANDOVER_SECONDS = 5
# kube-proxy rewrites its rules at most once a second.
_SERVICE_LAG_SECONDS = 2
# Some clients reload the slot map at most every five seconds, and follow MOVED until then.
_LONGEST_REDIRECTING_SECONDS = 8
# No longer than FAILOVER's own, or sentinels would find a primary down whose handover has failed.
_PAUSE: Command = ("CLIENT", "PAUSE", _HANDOVER_SECONDS * 1000, "WRITE")
_UNPAUSE: Command = ("CLIENT", "UNPAUSE")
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
        await _hand_over_slots(context, primary, replica)
    else:
        await _swap_roles(context, primary, replica)


async def _hand_over_slots(context: Context, primary: Node, replica: Node) -> None:
    # The order names no primary, and a picture can be seconds old.
    info = parse_info(await context.wire.call(replica.address, "INFO", "replication"))
    link = replication_fields(info).get("link")
    if not (link and replica.link and link.address == replica.link.address):
        raise NodeError(f"{replica.name} no longer follows {primary.name}")
    await context.wire.call(replica.address, "CLUSTER", "FAILOVER")
    await _await_promotion(context, replica)
    member = context.topology.members[primary.name]
    if member.phase is Phase.RUNNING and not (member.up_to_date and context.topology.wanted(member.name)):
        # It is stopped next, and a client that still has the old slot map would find the port closed.
        await context.republish()
        with suppress(NodeError):
            await _await_last_redirect(context, primary)


async def _await_last_redirect(context: Context, former: Node) -> None:
    """Returns after a second in which it has redirected nobody."""

    async def redirects() -> str | None:
        errors = parse_info(await context.wire.call(former.address, "INFO", "errorstats"))
        return errors.get("errorstat_MOVED")

    for _ in range(_LONGEST_REDIRECTING_SECONDS):
        before = await redirects()
        await asyncio.sleep(1)
        if await redirects() == before:
            return


async def _swap_roles(context: Context, primary: Node, replica: Node) -> None:
    swap: Command = ("FAILOVER", "TO", *replica.address, "TIMEOUT", _HANDOVER_SECONDS * 1000)
    try:
        # FAILOVER's own pause ends with the swap, and the writes that it held would be told READONLY.
        await context.wire.pipeline(primary.address, [_PAUSE, swap])
        await _await_promotion(context, replica)
        try:
            await _announce(context, replica)
        finally:
            # Even if a sentinel has missed the news, or some clients would stay with a replica for good.
            await _send_clients_on(context, primary)
    finally:
        with suppress(NodeError):
            await context.wire.call(primary.address, *_UNPAUSE)


async def _announce(context: Context, successor: Node) -> None:
    """To whoever tells clients where the primary is: the sentinels, or the Service."""
    if context.topology.spec.mode is Mode.SENTINEL:
        await sentinels.report_handover(context, successor)
    else:
        await context.republish()


async def _send_clients_on(context: Context, former: Node) -> None:
    """They are let go now, and again in case the Service was slow to follow."""
    # A pause would hold up sentinels' hellos, and a paused Redis replica applies nothing of its stream.
    by_sentinels = context.topology.spec.mode is Mode.SENTINEL
    release = [_UNPAUSE] if by_sentinels or former.engine is Engine.REDIS else []
    # A primary that handed over because it is being stopped may be gone.
    with suppress(NodeError):
        await context.wire.pipeline(former.address, [*_LET_CLIENTS_GO, *release])
        if by_sentinels:
            await context.republish()
        await asyncio.sleep(_SERVICE_LAG_SECONDS)
        await context.wire.pipeline(former.address, _LET_CLIENTS_GO)


async def promote(context: Context, step: Promote) -> None:
    replica = context.node(step.replica)
    if context.topology.spec.mode is Mode.CLUSTER:
        if step.takeover and not _rests_on_absence(context, replica):
            await context.wire.call(replica.address, "CLUSTER", "FAILOVER", "TAKEOVER")
        else:
            await _replace_if_silent(context, replica, "TAKEOVER" if step.takeover else "FORCE")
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


def _rests_on_absence(context: Context, replica: Node) -> bool:
    """Whether the only reason to replace its primary is that the primary did not answer."""
    answered = (node.id for node in context.topology.nodes.values())
    return replica.primary_id not in (None, *answered, *context.topology.spec.accept_data_loss)


async def _replace_if_silent(context: Context, replica: Node, way: str) -> None:
    """The primary may be back by now, with writes that the replica has yet to get."""
    try:
        await context.wire.call(replica.address, "CLUSTER", "FAILOVER", f"{way}-IF-SILENT")
    except RefusedError as refusal:
        if "syntax error" not in str(refusal):
            raise
        # Redis and release 0.1.0 take no condition.
        await context.wire.call(replica.address, "CLUSTER", "FAILOVER", way)


async def _await_promotion(context: Context, replica: Node) -> None:
    async def promoted() -> bool:
        return parse_info(await context.wire.call(replica.address, "INFO", "replication"))["role"] == "master"

    await wait_until(promoted, _HANDOVER_SECONDS + 1, f"{replica.name} did not become the primary")
