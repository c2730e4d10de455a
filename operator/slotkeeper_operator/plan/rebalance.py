"""Changing the number of shards."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from slotkeeper_operator.members import Problem
from slotkeeper_operator.plan.gossip import ClusterTopology
from slotkeeper_operator.plan.layout import Transfer, transfers
from slotkeeper_operator.steps import MoveSlots, Step, Wait

_MEGABYTE = 1024 * 1024


def pending_transfers(cluster: ClusterTopology) -> list[Transfer]:
    """Meaningful only once the nodes agree."""
    owned = {node.name: node.slots for node in cluster.nodes.values() if node.slots}
    return list(transfers(owned, [cluster.primaries[number].name for number in range(cluster.spec.shards)]))


def rebalance(cluster: ClusterTopology, pending: Sequence[Transfer]) -> Iterator[Step | Problem]:
    if problem := _overflow(cluster, pending):
        yield problem
    elif pending:
        # The step is bounded in time, and the next pass goes on from where it got to.
        yield MoveSlots(*pending[0])
    elif cluster.absent or any(len(view) > len(cluster.nodes) for view, _ in cluster.views):
        yield Wait("the nodes to agree on who the members are")


def await_durability(cluster: ClusterTopology) -> Iterator[Step]:
    """After resharding, since a shard that lacks copies may be waiting for planned work to add them."""
    for node in cluster.primaries.values():
        if node.durability_state != "ok":
            yield Wait(f"{node.name} to keep the promise of durability: sync (it is {node.durability_state})")


def _overflow(cluster: ClusterTopology, pending: Sequence[Transfer]) -> Problem | None:
    """Refuses a scale-in that would take a remaining primary past its maxmemory."""
    if all(cluster.wanted(transfer.source) for transfer in pending):
        return None
    incoming: dict[str, int] = defaultdict(int)
    for source, target, slots in pending:
        giver = cluster.nodes[source]
        incoming[target] += giver.data_memory * len(slots) // len(giver.slots)
    for name, size in incoming.items():
        taker = cluster.nodes[name]
        if 0 < taker.max_memory < (needed := taker.used_memory + size):
            return Problem(
                "DataWouldNotFit",
                f"with {cluster.spec.shards} shards {name} would need about {needed / _MEGABYTE:.1f} MB, and "
                f"maxmemory is {taker.max_memory / _MEGABYTE:.1f} MB. Raise it, or keep more shards",
            )
    return None
