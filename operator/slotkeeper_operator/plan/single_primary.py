"""The modes with one primary: `replication` and `sentinel`.

Every node starts as a replica of nobody, so a node is a primary only if it was chosen since it started.
"""

from collections.abc import Iterator
from functools import cached_property

from slotkeeper_operator.members import Address, Phase, Problem
from slotkeeper_operator.picture import Node, Watch
from slotkeeper_operator.plan.topology import Shard, Topology
from slotkeeper_operator.spec import Mode
from slotkeeper_operator.steps import Follow, Monitor, Promote, Step


class SinglePrimaryTopology(Topology):
    @cached_property
    def shard(self) -> Shard:
        return self.shards[0]

    @cached_property
    def by_address(self) -> dict[Address, Node]:
        return {node.address: node for node in self.shard.nodes}

    @cached_property
    def last_primary(self) -> str | None:
        return self.shard.previous.primary if self.shard.previous else None

    @cached_property
    def watches(self) -> dict[str, Watch]:
        return {name: node.watch for name, node in self.nodes.items() if node.watch}

    @cached_property
    def failing_over(self) -> bool:
        return any(watch.failing_over for watch in self.watches.values())

    def choose_primary(self, shard: Shard) -> Node | None:
        primaries = [node for node in shard.nodes if node.is_primary]
        if self.watches:
            watched = max(self.watches.values(), key=lambda watch: watch.epoch).primary
            if any(member.address == watched and member.may_run for member in shard.silent):
                return None
            primaries = [node for node in primaries if node.address == watched] or primaries
        return max(primaries, key=lambda n: (n.name == self.last_primary, len(n.feeds), n.keys), default=None)

    def followed(self, node: Node) -> Node | None:
        return self.by_address.get(node.link.address) if node.link else None

    def serves(self, node: Node) -> bool:
        return node is self.primaries.get(0)

    def can_spare(self, shard: Shard) -> bool:
        return shard.number in self.primaries or self.given_up

    def is_blank(self, shard: Shard) -> bool:
        return self.last_primary is None and bool(shard.nodes) and not any(n.keys for n in shard.nodes)

    @property
    def given_up(self) -> bool:
        return (
            self.shard.previous is not None and self.shard.previous.primary_id in self.spec.accept_data_loss
        )

    def knowledge(self, sentinel: str) -> tuple[set[object], set[object]]:
        """The replicas and sentinels that a sentinel knows, and those that it should."""
        watch = self.watches[sentinel]
        peers = [self.nodes[name] for name in self.watches if name != sentinel]
        expected = {*self.by_address.keys() - {watch.primary}, *((peer.id, peer.address) for peer in peers)}
        return {*watch.replicas, *watch.sentinels}, set(expected)

    def disagreements(self) -> Iterator[str]:
        primary = self.primaries.get(0)
        for name, watch in self.watches.items():
            known, expected = self.knowledge(name)
            if watch.failing_over:
                yield "the sentinels to finish a failover"
            elif primary is None or watch.primary != primary.address or watch.primary_down:
                yield f"{name} to see the primary"
            elif known != expected or watch.quorum != self.spec.quorum:
                yield f"{name} to discover the other members"

    def problems(self) -> Iterator[Problem]:
        if 0 in self.primaries or self.shard.previous is None or self.last_primary is None:
            return
        message = f"no member has taken the place of {self.last_primary}"
        if any(member.phase is Phase.STUCK for member in self.shard.silent):
            message += f". To go on without it, add {self.shard.previous.primary_id} to spec.acceptDataLoss"
        yield Problem("PrimaryUnavailable", message)


def choose_a_primary(topology: SinglePrimaryTopology) -> Iterator[Step]:
    nodes, silent = topology.shard.nodes, topology.shard.silent
    if not nodes or any(node.is_primary for node in nodes) or topology.failing_over:
        return
    best = max(nodes, key=lambda node: _rank(topology, node))
    if len(topology.shard.members) < topology.spec.members_per_shard:
        return
    if _sentinels_can_promote(topology, best):
        # They notice a dead primary soon, but take half a minute over one that is back as a replica.
        if not silent:
            yield Promote(best.name)
        return
    kept_its_data = best.name == topology.last_primary and best.keys > 0
    beyond_hope = all(
        (member.stranded and best.has_copy) or (member.phase is Phase.STUCK and topology.given_up)
        for member in silent
    )
    if beyond_hope or (
        kept_its_data and (topology.spec.mode is Mode.REPLICATION or not any(m.may_run for m in silent))
    ):
        yield Promote(best.name, takeover=True)


def _rank(topology: SinglePrimaryTopology, node: Node) -> tuple[int, ...]:
    """A restart forgets the offset. A last primary that logs every write is then still the most complete."""
    was_primary = node.name == topology.last_primary
    logged = topology.settings.live_options["appendonly"] == "yes"
    trusted = was_primary and logged and topology.spec.mode is Mode.REPLICATION
    streamed = bool(node.link and node.link.was_up)
    return node.keys > 0, trusted, streamed, node.offset if streamed else 0, was_primary, node.keys


def _sentinels_can_promote(topology: SinglePrimaryTopology, replica: Node) -> bool:
    aware = [watch for watch in topology.watches.values() if replica.address in watch.replicas]
    streamed = replica.link is not None and replica.link.was_up
    return streamed and len(aware) >= topology.spec.quorum and topology.spec.mode is Mode.SENTINEL


def attach_replicas(topology: SinglePrimaryTopology) -> Iterator[Step]:
    primary = topology.primaries.get(0)
    if primary is None or topology.failing_over or any(node.handing_over for node in topology.shard.nodes):
        return
    # A second primary that the sentinels know is theirs to demote: they may just have promoted it.
    known = {address for watch in topology.watches.values() for address in watch.replicas}
    pairs = tuple(
        (node.name, primary.name)
        for node in topology.shard.nodes
        if node is not primary and topology.followed(node) is not primary
        if not (node.is_primary and node.address in known)
    )
    if pairs:
        yield Follow(pairs)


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
    knowledge = {name: topology.knowledge(name) for name in topology.watches}
    if all(known >= expected for known, expected in knowledge.values()):
        cluttered = [name for name, (known, expected) in knowledge.items() if known != expected]
        yield from (Monitor((name,), topology.primaries[0].name) for name in cluttered[:1])


REPAIRS = (choose_a_primary, attach_replicas, point_sentinels, clear_sentinel_memories)
