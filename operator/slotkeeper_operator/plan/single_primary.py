"""The modes with one primary: `replication` and `sentinel`.

Every node starts as a replica of nobody, so a node is a primary only if it was chosen since it started.
"""

from collections.abc import Iterator
from functools import cached_property
from importlib import import_module

from slotkeeper_operator.members import Address, Member, Phase, Problem
from slotkeeper_operator.picture import Log, Node, Watch
from slotkeeper_operator.plan import copies
from slotkeeper_operator.plan.copies import Ranking, Standing
from slotkeeper_operator.plan.topology import Shard, Topology
from slotkeeper_operator.spec import Mode
from slotkeeper_operator.status import ShardStatus
from slotkeeper_operator.steps import Follow, Promote, Step, listing


class SinglePrimaryTopology(Topology):
    @cached_property
    def shard(self) -> Shard:
        return self.shards[0]

    @cached_property
    def by_address(self) -> dict[Address, Node]:
        return {node.address: node for node in self.shard.nodes}

    @cached_property
    def watches(self) -> dict[str, Watch]:
        return {name: node.watch for name, node in self.nodes.items() if node.watch}

    @cached_property
    def failing_over(self) -> bool:
        return any(watch.failing_over for watch in self.watches.values())

    @cached_property
    def watched(self) -> Address | None:
        """Where the latest failover of which any sentinel knows put the primary."""
        return max(self.watches.values(), key=lambda watch: watch.epoch).primary if self.watches else None

    @cached_property
    def sentinels_agree(self) -> bool:
        return sum(watch.primary == self.watched for watch in self.watches.values()) >= self.spec.quorum

    @cached_property
    def last(self) -> ShardStatus:
        """The last primary: by the sentinels, or else by the status, or else by the mark on a volume."""
        row = self.shard.previous or ShardStatus(shard=0)
        if self.watched and row.primary_address != str(self.watched):
            # Sentinels name an address, which may have changed hands since the status was written.
            names = {str(member.address): member.name for member in self.shard.members}
            names |= {member.address: member.name for member in row.members if member.address}
            if name := names.get(str(self.watched)):
                if name != row.primary:
                    node_id = next((member.id for member in row.members if member.name == name), None)
                    row = ShardStatus(shard=0, primary=name, primary_id=node_id)
                return row.model_copy(update={"primary_address": str(self.watched)})
        marked = [member.name for member in self.shard.members if member.led_last]
        return ShardStatus(shard=0, primary=marked[0]) if row.primary is None and len(marked) == 1 else row

    @property
    def last_primary(self) -> str | None:
        """By the status alone."""
        return self.shard.previous.primary if self.shard.previous else None

    @property
    def heir(self) -> str | None:
        """The member that may have been promoted since."""
        return self.shard.previous.heir if self.shard.previous else None

    def last_seen(self, shard: Shard) -> ShardStatus:
        return self.last

    def choose_primary(self, shard: Shard) -> Node | None:
        if self.watched and any(member.address == self.watched and member.may_run for member in shard.silent):
            return None
        primaries = [node for node in shard.nodes if node.is_primary]
        primaries = [node for node in primaries if node.address == self.watched] or primaries
        newest = (node for node in primaries if not any(copies.is_older(node, other) for other in primaries))
        chosen = max(newest, key=lambda n: (n.name == self.last.primary, len(n.feeds)), default=None)
        return None if chosen is None or self._is_deposed(chosen) else chosen

    def _is_deposed(self, primary: Node) -> bool:
        """One that slept through a failover still calls itself the primary after its successor has died."""
        if not self.sentinels_agree or self.watched == primary.address:
            return False
        if self.last.primary in (None, primary.name):
            return False
        if successor := self.nodes.get(self.last.primary or ""):
            superseded = copies.covers(primary, successor) or copies.is_older(successor, primary)
            return not superseded and self.followed(successor) is not primary
        return any(m.name == self.last.primary and not self.is_destroyed(m) for m in self.shard.silent)

    def followed(self, node: Node) -> Node | None:
        return self.by_address.get(node.link.address) if node.link else None

    def serves(self, node: Node) -> bool:
        return node is self.primaries.get(0)

    def can_spare(self, shard: Shard) -> bool:
        return shard.number in self.primaries or self.given_up

    @property
    def given_up(self) -> bool:
        return self.last.primary_id in self.spec.accept_data_loss

    def standing(self, node: Node) -> Standing:
        if node.name != self.last.primary:
            return super().standing(node)
        return Standing.LOGGED if self.settings.logs_writes else self.standing_by_record(node)

    @cached_property
    def ranking(self) -> Ranking:
        ranking = copies.rank(self.shard.nodes, self.standing)
        rivals = [node for node in self._rivals(ranking) if not copies.is_equal(ranking.best, node)]
        return Ranking((ranking.best, *rivals), decided=False) if rivals and ranking.decided else ranking

    def _rivals(self, ranking: Ranking) -> list[Node]:
        """The copies that may have been the primary's after the best one was, and left no sign of it."""
        leader = self.nodes.get(self.last.primary or "")
        if leader is ranking.best:
            # Sentinels that have since restarted may have promoted any replica that had synced.
            forgotten = self.spec.mode is Mode.SENTINEL and not self.sentinels_agree
            return [
                node
                for node in ranking.contenders[1:]
                if not node.has_streamed
                if node.name == self.heir or (forgotten and node.name in (self.last.followers or ()))
            ]
        # Emptied and then rewritten, a log looks like that of a new volume on its second start.
        emptied = leader and copies.is_blank(leader) and leader.log is Log.BARE
        return [leader] if leader and emptied and self.standing(ranking.best) is Standing.NONE else []

    @cached_property
    def awaited(self) -> list[Member]:
        """The silent members that may hold a newer copy than any that answers."""
        if all(map(copies.is_blank, self.shard.nodes)):
            return [
                member for member in self.shard.silent if not (member.blank and self.last.primary is None)
            ]
        silent = [member for member in self.shard.silent if not self.is_destroyed(member)]
        leader = self.nodes.get(self.last.primary or "")
        if leader is None or copies.is_blank(leader) or not self.settings.logs_writes:
            return silent
        if self.spec.mode is Mode.REPLICATION or self.sentinels_agree:
            return [member for member in silent if member.name == self.heir]
        # Sentinels that have since restarted may have promoted any replica that had synced.
        followers = self.last.followers
        return [
            member
            for member in silent
            if member.may_run or followers is None or member.name in (*followers, self.heir)
        ]

    @property
    def awaits_sentinels(self) -> bool:
        """Whether some that are about to answer may know of a later primary than the status does."""
        silent = any(member.may_run and member.name not in self.nodes for member in self.sentinels)
        covered = all(copies.covers(self.ranking.best, node) for node in self.ranking.contenders[1:])
        return silent and not self.sentinels_agree and not covered

    def consent(self, node: Node) -> str:
        """What the user lists to have this copy served as it is now."""
        return copies.consent_id(node.id, node.position)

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
        if 0 in self.primaries:
            return
        advice, consent = self._advice()
        if all(map(copies.is_blank, self.shard.nodes)) and not all(map(self.is_destroyed, self.awaited)):
            consent = None  # An empty primary would wipe a copy that is only late.
        if self.last.primary:
            message = f"no member has taken the place of {self.last.primary}"
            yield Problem("PrimaryUnavailable", f"{message}. {advice}" if advice else message, consent)
        elif advice:
            yield Problem(
                "PrimaryUnavailable", f"no member is known to hold the newest copy. {advice}", consent
            )

    def _advice(self) -> tuple[str, str | None]:
        """With the first ID that it offers. Empty while waiting may be enough."""
        if any(member.phase is not Phase.STUCK for member in self.awaited):
            return "", None
        if self.shard.nodes and (self.awaits_sentinels or (self.ranking.decided and not self.awaited)):
            return "", None
        names = listing([member.name for member in self.awaited])
        if names and (lost := self.last.primary_id) and (not self.shard.nodes or self.ranking.decided):
            return f"To go on without {names}, add {lost} to spec.acceptDataLoss", lost
        if not self.shard.nodes:
            return "", None
        offers = self.ranking.contenders[: 1 if self.ranking.decided else None]
        choices = " or ".join(f"{self.consent(node)} to serve that of {node.name}" for node in offers)
        opening = f"Bring back {names}, or add" if names else "Add"
        return f"{opening} to spec.acceptDataLoss {choices}", self.consent(offers[0])


def choose_a_primary(topology: SinglePrimaryTopology) -> Iterator[Step]:
    nodes, silent = topology.shard.nodes, topology.shard.silent
    if not nodes or 0 in topology.primaries or topology.failing_over:
        return
    if len(topology.shard.members) < topology.spec.members_per_shard:
        return
    best = topology.ranking.best
    chosen = [node for node in nodes if topology.consent(node) in topology.spec.accept_data_loss]
    heirs = [
        n for n in nodes if (n is best or copies.covers(n, best)) and _sentinels_can_promote(topology, n)
    ]
    consented = chosen or (topology.given_up and topology.ranking.decided)
    certain = topology.ranking.decided and not (topology.awaited or topology.awaits_sentinels)
    if consented and all(member.phase is Phase.STUCK for member in topology.awaited):
        yield Promote(chosen[0].name if chosen else best.name, takeover=True)
    elif heirs:
        # They notice a dead primary soon, but take half a minute over one that is back as a replica.
        if all(topology.is_destroyed(m) and m.name != topology.last.primary for m in silent):
            yield Promote(heirs[0].name, newest=certain)
    elif certain:
        yield Promote(best.name, takeover=True)


def _sentinels_can_promote(topology: SinglePrimaryTopology, replica: Node) -> bool:
    aware = [watch for watch in topology.watches.values() if replica.address in watch.replicas]
    fit = replica.electable and topology.standing(replica) is Standing.STREAMED
    return fit and len(aware) >= topology.spec.quorum


def attach_replicas(topology: SinglePrimaryTopology) -> Iterator[Step]:
    primary = topology.primaries.get(0)
    if primary is None or topology.failing_over or any(node.handing_over for node in topology.shard.nodes):
        return
    # A second primary that the sentinels know is theirs to demote: they may just have promoted it.
    known = {address for watch in topology.watches.values() for address in watch.replicas}
    # Attaching lets a node's clients go. A sentinel that still names it would send them back, for good.
    named = {watch.primary for watch in topology.watches.values()}
    pairs = tuple(
        (node.name, primary.name)
        for node in topology.shard.nodes
        if node is not primary and topology.followed(node) is not primary
        if node.address not in (known if node.is_primary else named)
    )
    if pairs:
        yield Follow(pairs)


REPAIRS = (choose_a_primary, attach_replicas)


def __getattr__(name: str) -> object:
    """These rules keep the import path under which they were released."""
    if name not in ("point_sentinels", "clear_sentinel_memories"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("slotkeeper_operator.plan.sentinels"), name)
