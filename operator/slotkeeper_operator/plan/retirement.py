"""The end of a shard that a scale-in has drained.

Some clients learn of a slot's new owner only from MOVED, so its nodes run on for a while. The other nodes
still know them, or what is published to their subscribers would be dropped without a word. To every rule of
the planner they are gone already, and the status remembers that: whatever they hold from then on, as after a
restart from an old snapshot, is never merged or promoted.
"""

from collections.abc import Container, Iterator, Mapping
from dataclasses import replace

from slotkeeper_operator.members import Phase
from slotkeeper_operator.picture import Picture
from slotkeeper_operator.plan.gossip import ClusterTopology
from slotkeeper_operator.plan.topology import Shard, Topology
from slotkeeper_operator.plan.upkeep import finish_removals
from slotkeeper_operator.slots import Slots
from slotkeeper_operator.spec.settings import Settings
from slotkeeper_operator.status import RetiredMember
from slotkeeper_operator.steps import Remove, Step

_NODE_TIMEOUTS_OF_NOTICE = 6


def notice(settings: Settings) -> float:
    """For how many seconds a drained shard stays."""
    return _NODE_TIMEOUTS_OF_NOTICE * settings.node_timeout


def retirees(cluster: ClusterTopology) -> dict[str, str | None]:
    """By name, with the ID of each one's node if that is known."""
    previous = cluster.picture.previous
    recorded = {each.name: each.id for each in previous.retired} if previous else {}
    found: dict[str, str | None] = {
        member.name: None
        for member in cluster.picture.members
        if member.phase is Phase.REMOVING and (member.shard or 0) >= cluster.spec.shards
    }
    for shard in cluster.shards.values():
        ids = {m.name: recorded.get(m.name) for m in shard.members} | {n.name: n.id for n in shard.nodes}
        if recorded.keys() & ids.keys():
            found |= {} if _is_needed(cluster, ids) or _was_given_slots(cluster, shard, ids) else ids
        elif _is_drained(cluster, shard) and not (_is_needed(cluster, ids) or _believed_slots(cluster, ids)):
            found |= ids
    return found


def _is_drained(cluster: ClusterTopology, shard: Shard) -> bool:
    """It does not wait for members that cannot run, so a scale-out that never started can be undone."""
    holding = any(node.is_primary and node.keys for node in shard.nodes)
    unsure = any(member.may_run for member in shard.silent) or not cluster.slots_are_settled
    return shard.number >= cluster.spec.shards and not (holding or unsure)


def _is_needed(cluster: ClusterTopology, members: Mapping[str, str | None]) -> bool:
    ids = set(filter(None, members.values()))
    others = (node for node in cluster.nodes.values() if node.name not in members)
    return any(node.primary_id in ids or ids & node.destinations.keys() for node in others)


def _believed_slots(cluster: ClusterTopology, members: Mapping[str, str | None]) -> Slots:
    ids = set(filter(None, members.values()))
    return Slots.union(view[node_id].slots for view, _ in cluster.views for node_id in ids & view.keys())


def _was_given_slots(cluster: ClusterTopology, shard: Shard, members: Mapping[str, str | None]) -> bool:
    """By hand. Its own claim is trusted. Another's belief in slots that are elsewhere predates the drain."""
    if any(node.slots for node in shard.nodes):
        return True
    others = (other for other in cluster.shards.values() if other is not shard)
    return bool(_believed_slots(cluster, members) - Slots.union(map(_last_slots, others)))


def _last_slots(shard: Shard) -> Slots:
    owned, row = Slots.union(node.slots for node in shard.nodes), shard.previous
    return Slots.parse(row.slots.split(",")) if shard.silent and not owned and row and row.slots else owned


def without(picture: Picture, retired: Mapping[str, str | None]) -> Picture:
    ids = set(retired.values())
    return replace(
        picture,
        members=[member for member in picture.members if member.name not in retired],
        nodes={
            name: replace(node, peers=frozenset(peer for peer in node.peers if peer.id not in ids))
            for name, node in picture.nodes.items()
            if name not in retired
        },
        silences={name: why for name, why in picture.silences.items() if name not in retired},
    )


def records(topology: Topology) -> list[RetiredMember]:
    members = topology.entire.members
    staying = (name for name in sorted(topology.retired) if members[name].phase is not Phase.REMOVING)
    return [RetiredMember(name=name, id=topology.retired[name]) for name in staying]


def dismiss(topology: Topology, overdue: Container[str]) -> Iterator[Step]:
    """A shard goes early if it can redirect nobody, has an old password, or holds a name that is needed."""
    entire = topology.entire
    yield from finish_removals(entire.members[name] for name in topology.retired)
    for shard in reversed(entire.shards.values()):
        names = tuple(member.name for member in reversed(shard.members))
        if names and names[0] in topology.retired:
            fit = shard.nodes and all(node.stamp == entire.settings.digest for node in shard.nodes)
            if names[0] in overdue or shard.number < entire.spec.shards or not fit:
                yield Remove(names)
