"""Keeping the sentinels informed. Failover is their own job."""

from collections.abc import Iterator

from slotkeeper_operator.members import Phase
from slotkeeper_operator.picture import Watch
from slotkeeper_operator.plan.single_primary import SinglePrimaryTopology
from slotkeeper_operator.spec import Mode
from slotkeeper_operator.steps import Monitor, Restart, SetPriority, Step


def set_priorities(topology: SinglePrimaryTopology) -> Iterator[Step]:
    """Sentinels take any replica that answers, even an empty one, unless its priority is 0."""
    priority = topology.settings.replica_priority
    if topology.spec.mode is not Mode.SENTINEL or priority == "0":
        return
    fit = {node.name: node.is_primary or node.has_streamed for node in topology.shard.nodes}
    if barred := tuple(name for name in fit if topology.nodes[name].electable and not fit[name]):
        yield SetPriority(barred, "0")
    if admitted := tuple(name for name in fit if fit[name] and not topology.nodes[name].electable):
        yield SetPriority(admitted, priority)


def point_sentinels(topology: SinglePrimaryTopology) -> Iterator[Step]:
    primary = topology.primaries.get(0)
    if primary is None or topology.failing_over:
        return
    # A sentinel asks for the primary's replicas at once, and then only every ten seconds.
    if not topology.watches and not primary.keys and len(primary.feeds) < len(topology.shard.nodes) - 1:
        return
    right = [watch.epoch for watch in topology.watches.values() if watch.primary == primary.address]

    def is_astray(watch: Watch | None) -> bool:
        if watch is None or watch.quorum != topology.spec.quorum:
            return True
        # One that is merely behind a failover will hear of it from the others.
        return watch.primary != primary.address and watch.epoch >= max(right, default=0)

    answering = (
        topology.nodes[member.name] for member in topology.sentinels if member.name in topology.nodes
    )
    if astray := tuple(node.name for node in answering if is_astray(node.watch)):
        yield Monitor(astray, primary.name)


def clear_sentinel_memories(topology: SinglePrimaryTopology) -> Iterator[Step]:
    """Sentinels never forget, and dead ones count against the majority. One starts afresh at a time."""
    if topology.failing_over or not all(map(topology.synced, topology.members)):
        return
    # A primary lists a replica that went in silence until repl-timeout, and would teach it to them again.
    if not topology.by_address.keys() >= set(topology.primaries[0].feeds):
        return
    knowledge = {name: topology.knowledge(name) for name in topology.watches}
    if all(known >= expected for known, expected in knowledge.values()):
        cluttered = [name for name, (known, expected) in knowledge.items() if known != expected]
        yield from (Monitor((name,), topology.primaries[0].name) for name in cluttered[:1])


def restart_cut_off_sentinels(topology: SinglePrimaryTopology) -> Iterator[Step]:
    """A roll would wait for ever for sentinels of two authorities to find each other."""
    settings = topology.settings
    if not settings.credentials.changes_authority or topology.failing_over or 0 not in topology.primaries:
        return
    renewed = (member.name for member in topology.sentinels if member.up_to_date)
    if all(map(topology.synced, renewed)) and all(n.stamp == settings.digest for n in topology.shard.nodes):
        outdated = [member for member in topology.sentinels if not member.up_to_date]
        yield from (Restart(member.name) for member in outdated[:1] if member.phase is Phase.RUNNING)


REPAIRS = (set_priorities, point_sentinels, restart_cut_off_sentinels, clear_sentinel_memories)
