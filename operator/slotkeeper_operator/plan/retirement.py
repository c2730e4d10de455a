"""The end of a shard that a scale-in has drained.

Some clients learn of a slot's new owner only from MOVED, so the shard goes on answering for a while. It stays
a full member meanwhile, or what is published to its subscribers would be dropped without a word.
"""

from collections.abc import Container, Iterator

from slotkeeper_operator.plan.gossip import ClusterTopology
from slotkeeper_operator.plan.topology import Shard, Topology
from slotkeeper_operator.plan.upkeep import finish_removals
from slotkeeper_operator.spec.settings import Settings
from slotkeeper_operator.steps import Remove, Step

_NODE_TIMEOUTS_OF_NOTICE = 6


def notice(settings: Settings) -> float:
    """For how many seconds a drained shard stays."""
    return _NODE_TIMEOUTS_OF_NOTICE * settings.node_timeout


def remove_ailing_shards(cluster: ClusterTopology) -> Iterator[Step]:
    """Those that are drained and not whole go at once, so a scale-out that never started can be undone."""
    for shard in reversed(cluster.drained):
        if not any(member.name in cluster.retired for member in shard.members):
            yield _removal(shard)


def dismiss(topology: Topology, overdue: Container[str]) -> Iterator[Step]:
    retired = [member for member in topology.picture.members if member.name in topology.retired]
    yield from finish_removals(retired)
    for shard in reversed(topology.shards.values()):
        if shard.members and all(member in retired and member.name in overdue for member in shard.members):
            yield _removal(shard)


def _removal(shard: Shard) -> Remove:
    return Remove(tuple(member.name for member in reversed(shard.members)))
