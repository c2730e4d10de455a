"""The rules that are the same in every mode: settings, rolling updates and surplus members."""

from collections.abc import Iterable, Iterator

from slotkeeper_operator.members import Member, Phase, Problem
from slotkeeper_operator.plan.topology import Shard, Topology
from slotkeeper_operator.spec import Engine, Mode, OnDataLoss
from slotkeeper_operator.spec.access import refuse_later_commands
from slotkeeper_operator.spec.vocabulary import LATER_SINCE
from slotkeeper_operator.steps import Configure, HandOver, Remove, Replace, Restart, Step


def finish_removals(members: Iterable[Member]) -> Iterator[Step]:
    if leaving := [member for member in members if member.phase is Phase.REMOVING]:
        yield Remove(tuple(member.name for member in sorted(leaving, key=lambda member: -member.index)))


def relieve_stopping_primaries(topology: Topology) -> Iterator[Step]:
    for number, primary in topology.primaries.items():
        if topology.members[primary.name].phase is Phase.STOPPING and topology.serves(primary):
            yield from _hand_over(topology, topology.shards[number])


def hand_over_on_request(topology: Topology) -> Iterator[Step]:
    for number, primary in topology.primaries.items():
        # Only the primary knows of its open slots.
        if topology.members[primary.name].stepping_down and not (primary.migrating or primary.importing):
            yield from _hand_over(topology, topology.shards[number])


def replace_stranded(topology: Topology) -> Iterator[Step]:
    for member in topology.picture.members:
        if member.stranded and _may_lose_volume(topology, member):
            yield Replace(member.name)


def kept_volumes(topology: Topology) -> Iterator[Problem]:
    """Volumes that are in the way, of which no node and no status can say what they hold."""
    for member in topology.picture.members:
        in_the_way = member.stranded or (member.phase is Phase.STUCK and not topology.wanted(member.name))
        if not in_the_way or _may_lose_volume(topology, member):
            continue
        shard = topology.shard_of(member.name)
        row = topology.last_seen(shard)
        named = row and row.primary_id and row.primary_id not in topology.spec.accept_data_loss
        # The status may have asked only about a later primary, which the user has since given up.
        if not (named and any(topology.problems())) and not any(node.keys for node in shard.nodes):
            permission = f"add {topology.volume_consent(member)} to spec.acceptDataLoss to delete it"
            message = f"the volume of {member.name} may hold the only copy. Bring it back, or {permission}"
            consent = topology.volume_consent(member) if topology.is_destroyed(member) else None
            yield Problem("VolumeKept", message, consent)


def _may_lose_volume(topology: Topology, member: Member) -> bool:
    if member.shard is None or topology.is_expendable(member):
        return True
    return topology.can_spare(topology.shards[member.shard])


def configure(topology: Topology) -> Iterator[Step]:
    digest = topology.settings.digest
    behind = (node for node in topology.nodes.values() if node.stamp != digest)
    if names := tuple(node.name for node in behind if node.stamp or topology.may_feed(node)):
        yield Configure(names, digest)


def restart_broken(topology: Topology) -> Iterator[Step]:
    """Undoes a bad update once the manifest is reverted. These members serve nobody as they are."""
    ailing = [member for member in topology.picture.members if not topology.synced(member.name)]
    update_in_doubt = any(member.up_to_date for member in ailing)
    for member in ailing:
        if member.up_to_date or member.stranded:
            continue
        primary = topology.primary_of(member.name)
        backed = member.shard is None or (primary is not None and topology.serves(primary))
        node = topology.nodes.get(member.name)
        idle = node is None or not (node.is_primary or node.has_streamed)
        if member.phase is Phase.STUCK or (
            member.phase is Phase.RUNNING and backed and idle and not update_in_doubt
        ):
            yield Restart(member.name)
            return


def remove_surplus_members(topology: Topology) -> Iterator[Step]:
    """A synced replica goes only once those that stay are synced, and a primary only after a handover."""
    if topology.sentinels and not topology.wanted(topology.sentinels[-1].name):
        yield Remove((topology.sentinels[-1].name,))
    for number in range(topology.spec.shards):
        shard, primary = topology.shards[number], topology.primaries.get(number)
        if not shard.members or topology.wanted((last := shard.members[-1]).name):
            continue
        node = topology.nodes.get(last.name)
        staying = [member.name for member in shard.members if topology.wanted(member.name)]
        settled = len(staying) == topology.spec.members_per_shard and all(map(topology.synced, staying))
        if primary is None:
            if last.phase is Phase.STUCK and (topology.is_blank(shard) or topology.is_expendable(last)):
                yield Remove((last.name,))
        elif node is primary:
            # Only the primary knows of its open slots, and its successor may not keep their keys in doubt.
            if settled and not (primary.migrating or primary.importing):
                yield from _hand_over(topology, shard)
        elif node and node.is_primary and (node.slots or node.keys):
            continue
        elif settled or (topology.wanted(primary.name) and not topology.synced(last.name)):
            yield Remove((last.name,))


def outdated(topology: Topology) -> list[Member]:
    members = topology.picture.members
    return [member for member in members if not member.up_to_date and topology.wanted(member.name)]


def roll(topology: Topology) -> Iterator[Step | Problem]:
    """One member at a time, and every replica before any primary, so that a bad update hurts no client."""
    pending = outdated(topology)
    for member in pending:
        if member.shard is None or not topology.serves(topology.nodes[member.name]):
            yield Restart(member.name)
            return
    for member in pending[:1]:
        shard = topology.shard_of(member.name)
        if topology.successors(shard):
            yield from _hand_over(topology, shard)
        elif _may_restart_alone(topology, member):
            yield Restart(member.name)
        else:
            advice = "Add a replica, or for a cache set onDataLoss: serve, and the update will go on"
            yield Problem("UpdateWouldLoseData", f"{member.name} keeps its only copy in memory. {advice}")


def _may_restart_alone(topology: Topology, primary: Member) -> bool:
    dispensable = topology.spec.on_data_loss is OnDataLoss.SERVE or topology.nodes[primary.name].keys == 0
    return dispensable or topology.settings.survives_restart


def check_rules(topology: Topology) -> Problem | None:
    for node in topology.nodes.values():
        why = f"the release on {node.name} lacks. Update it first, and add the rule once Ready"
        if node.release < LATER_SINCE and (refusal := refuse_later_commands(topology.spec, why)):
            return Problem("UserRefused", refusal)
    return None


def check_engine(topology: Topology) -> Problem | None:
    if topology.spec.engine is Engine.SLOTKEEPER:
        for node in topology.nodes.values():
            if node.too_new:
                return Problem(
                    "EngineChangeRefused",
                    f"{node.name} is newer than Redis 8.8 and Valkey 9, whose snapshots are the latest that "
                    "Slotkeeper reads. Set engine back to redis",
                )
            # FAILOVER is called off if the heir refuses the old primary as its replica.
            if node.hides_field_deadlines and topology.spec.mode is not Mode.CLUSTER:
                return Problem(
                    "EngineChangeRefused",
                    f"{node.name} runs Redis 7.4, which cannot hand over to Slotkeeper in this mode once a "
                    "hash field has a deadline. Set engine back to redis, and update to Redis 8 first",
                )
            if node.foreign_writes:
                return Problem(
                    "EngineChangeRefused",
                    f"{node.name} has run {', '.join(node.foreign_writes).upper()}, which Slotkeeper lacks. "
                    "Set engine back to redis, or send it CONFIG RESETSTAT once no client or key needs that",
                )
    return None


def absences(topology: Topology) -> Iterator[str]:
    """The members that planned work has to wait for."""
    for number, shard in topology.shards.items():
        if number < topology.spec.shards and len(shard.members) < topology.spec.members_per_shard:
            yield f"the members of shard {number} to be created"
    if len(topology.sentinels) < topology.spec.sentinel_count:
        yield "the sentinels to be created"
    for member in topology.picture.members:
        if member.phase is not Phase.RUNNING:
            verb = {Phase.REMOVING: "be removed", Phase.STOPPING: "restart"}.get(member.phase, "start")
            yield f"{member.name} to {verb}"
        elif member.name not in topology.nodes:
            why = topology.picture.silences.get(member.name)
            yield f"{member.name} to answer" + (f" ({why})" if why else "")
    for name, node in topology.nodes.items():
        if node.handing_over:
            yield f"{name} to finish its handover"
        second_owner = node.is_primary and node.slots
        if topology.wanted(name) and not topology.synced(name) and not second_owner:
            why = node.link.problem if node.link and topology.followed(node) else ""
            yield f"{name} to sync" + (f" ({why})" if why else "")


def stuck_members(topology: Topology) -> Iterator[Problem]:
    for member in topology.picture.members:
        if member.phase is Phase.STUCK or (member.problem and member.name not in topology.nodes):
            yield Problem("MemberStuck", f"{member.name} cannot start: {member.problem}")


def _hand_over(topology: Topology, shard: Shard) -> Iterator[Step]:
    primary = topology.primaries[shard.number]
    if not primary.handing_over:
        yield from (HandOver(primary.name, node.name) for node in topology.successors(shard)[:1])
