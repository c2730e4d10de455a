"""Which machine or zone a cluster could not lose as it stands."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from slotkeeper_operator.members import Member
from slotkeeper_operator.picture import Node
from slotkeeper_operator.plan.topology import Shard, Topology
from slotkeeper_operator.slots import ALL_SLOTS, Slots
from slotkeeper_operator.spec import Durability, Mode

ZONE, MACHINE = "zone", "machine"


class Domain(NamedTuple):
    """What can be lost at one stroke."""

    kind: str
    name: str

    def __str__(self) -> str:
        return f"the {self.kind} {self.name}" if self.name else "this machine"


@dataclass(frozen=True)
class Weakness:
    reason: str
    message: str
    #: Members that serve no client, any of which might mend it by running elsewhere.
    misplaced: tuple[str, ...] = ()


def domains_of(member: Member) -> tuple[Domain, ...]:
    machine = Domain(MACHINE, member.machine or "")
    return (machine, Domain(ZONE, member.zone)) if member.zone else (machine,)


def spare_voters(voters: int) -> int:
    """How many may be lost, with more than half left."""
    return (voters - 1) // 2


def weaknesses(topology: Topology) -> Iterator[Weakness]:
    if cause := _never_fails_over(topology):
        yield Weakness("NoFailover", cause)
        return
    leaders = {number: node for number, node in topology.primaries.items() if topology.serves(node)}
    slots = Slots.union(node.slots for node in leaders.values())
    if not leaders or (topology.spec.mode is Mode.CLUSTER and slots != ALL_SLOTS):
        yield Weakness("NotServing", "some keys have no primary")
        return
    for number, primary in leaders.items():
        yield from _too_few_copies(topology, topology.shards[number], primary)
    if topology.spec.mode is Mode.CLUSTER:
        yield from _crowded_primaries(topology, leaders)
    else:
        yield from _crowded_sentinels(topology, leaders[0])


def _never_fails_over(topology: Topology) -> str:
    spec = topology.spec
    if spec.mode is Mode.REPLICATION:
        return "mode: replication has no automatic failover"
    if spec.replicas_per_shard == 0:
        return "replicasPerShard is 0"
    if spec.mode is Mode.SENTINEL:
        return "replica-priority is 0" if topology.settings.replica_priority == "0" else ""
    if spec.config.get("cluster-replica-no-failover", "").lower() == "yes":
        return "cluster-replica-no-failover is set"
    return "" if spare_voters(spec.shards) else "an election needs three shards or more"


def _too_few_copies(topology: Topology, shard: Shard, primary: Node) -> Iterator[Weakness]:
    replicas = tuple(node.name for node in topology.successors(shard) if node.electable)
    needed = 1
    if topology.spec.durability is Durability.SYNC:
        asked = topology.settings.slotkeeper_tuning["durability-min-copies"]
        needed = int(asked) if asked.isdecimal() else needed
    if not replicas:
        yield Weakness("TooFewCopies", f"{primary.name} has no synced replica")
        return
    for domain, count in _census(topology, [primary.name, *replicas]).items():
        if (left := len(replicas) + 1 - count) < needed:
            held = f"too many copies of shard {shard.number} for durability-min-copies"
            message = f"{domain} holds " + (held if left else f"every copy of shard {shard.number}")
            yield Weakness("TooFewCopies", message, _within(topology, replicas, domain) if not left else ())


def _crowded_primaries(topology: Topology, voters: dict[int, Node]) -> Iterator[Weakness]:
    for domain, count in _census(topology, [node.name for node in voters.values()]).items():
        if count > spare_voters(len(voters)):
            shards = [n for n, node in voters.items() if domain in domains_of(topology.members[node.name])]
            replicas = tuple(node.name for n in shards for node in topology.successors(topology.shards[n]))
            message = f"{domain} holds {count} of {len(voters)} primaries, so the others could not elect"
            yield Weakness("TooFewVoters", message, replicas)


def _crowded_sentinels(topology: Topology, primary: Node) -> Iterator[Weakness]:
    watching = [member.name for member in topology.sentinels if topology.synced(member.name)]
    for domain in domains_of(topology.members[primary.name]):
        beside = _within(topology, watching, domain)
        if (left := len(watching) - len(beside)) < topology.spec.quorum:
            outcome = f"leave {left} of the {topology.spec.quorum} sentinels that a failover needs"
            yield Weakness("TooFewVoters", f"losing {domain}, with the primary, would {outcome}", beside)


def _census(topology: Topology, names: Iterable[str]) -> Counter[Domain]:
    return Counter(domain for name in names for domain in domains_of(topology.members[name]))


def _within(topology: Topology, names: Iterable[str], domain: Domain) -> tuple[str, ...]:
    return tuple(name for name in names if domain in domains_of(topology.members[name]))
