"""A topology in cluster mode: who owns which slots, and what the nodes believe of one another."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

from slotkeeper_operator.members import Address, Member, Phase, Problem
from slotkeeper_operator.picture import Node, Peer
from slotkeeper_operator.plan.copies import Ranking, Standing, consent_id, covers, is_older, rank
from slotkeeper_operator.plan.topology import Shard, Topology
from slotkeeper_operator.slots import ALL_SLOTS, NO_SLOTS, Slots
from slotkeeper_operator.spec import Durability
from slotkeeper_operator.steps import listing

_RANGES_SHOWN = 200  # characters


class ClusterTopology(Topology):
    @cached_property
    def by_id(self) -> dict[str, Node]:
        return {node.id: node for node in self.nodes.values()}

    @cached_property
    def addresses(self) -> set[Address]:
        return {node.address for node in self.nodes.values()}

    @cached_property
    def views(self) -> list[tuple[dict[str, Peer], list[Node]]]:
        """Each distinct view, by node ID, with the nodes that hold it. A settled cluster has one."""
        holders: dict[frozenset[Peer], list[Node]] = defaultdict(list)
        for node in self.nodes.values():
            holders[node.peers].append(node)
        return [({peer.id: peer for peer in peers}, nodes) for peers, nodes in holders.items()]

    @cached_property
    def view_of(self) -> dict[str, dict[str, Peer]]:
        return {node.name: view for view, nodes in self.views for node in nodes}

    @cached_property
    def unowned(self) -> Slots:
        """Slots that no answering node claims."""
        return ALL_SLOTS - Slots.union(node.slots for node in self.nodes.values())

    @cached_property
    def open_slots(self) -> Slots:
        return Slots.union(node.importing | node.migrating | node.strays for node in self.nodes.values())

    @cached_property
    def inbound(self) -> dict[str, Slots]:
        """By member: the slots in which a key can arrive at any moment, because the owner redirects to it."""
        leaving = [node for node in self.nodes.values() if node.migrating]
        return {
            node.name: node.importing
            & Slots.union(o.destinations.get(node.id, NO_SLOTS) & o.slots for o in leaving)
            for node in self.nodes.values()
            if node.importing
        }

    @cached_property
    def untraced(self) -> Slots:
        """Slots that were leaving their owners, for a node that has since failed over or lost its mark."""
        leaving = Slots.union(node.migrating & node.slots for node in self.nodes.values())
        strays = (node.strays for node in self.nodes.values())
        return leaving - Slots.union([*self.inbound.values(), *strays])

    @cached_property
    def deposed_targets(self) -> list[str]:
        """Former primaries that are back with keys of a move which ended at their successor.

        Redis makes a deposed primary a replica only if its successor has no slot but those that it had.
        """
        receiving = {node_id for node in self.nodes.values() for node_id in node.destinations}
        return [
            node.name
            for node in self.nodes.values()
            if node.strays and not (node.slots or node.id in receiving or node.strays & self.unowned)
            if any(node.strays & sibling.slots for sibling in self.shard_of(node.name).nodes)
        ]

    @cached_property
    def absent(self) -> dict[str, Slots]:
        """The IDs that someone remembers and nobody answers to, each with the slots that wait for it."""
        claims: dict[str, Slots] = defaultdict(Slots)
        for view, _ in self.views:
            for node_id in view.keys() - self.by_id.keys():
                if not view[node_id].handshake:
                    claims[node_id] |= view[node_id].slots & self.unowned
        forgotten = self.unowned - Slots.union(claims.values())
        for shard in self.shards.values() if forgotten else ():
            row = shard.previous
            slots = Slots.parse(row.slots.split(",")) & forgotten if row else NO_SLOTS
            if row and row.primary_id and row.primary_id not in self.by_id and slots:
                claims[row.primary_id] |= slots
        return dict(sorted(claims.items()))

    @cached_property
    def awaited(self) -> dict[str, Slots]:
        """The absent owners that the user has not given up."""
        given_up = set(self.spec.accept_data_loss)
        return {owner: slots for owner, slots in self.absent.items() if slots and owner not in given_up}

    @cached_property
    def unaccounted(self) -> list[Member]:
        """Silent members that may be primaries with keys, because their shard shows no other owner."""
        ownerless = (shard for shard in self.shards.values() if not any(node.slots for node in shard.nodes))
        return [member for shard in ownerless for member in shard.silent]

    @cached_property
    def withholding(self) -> list[Node]:
        return [node for node in self.nodes.values() if node.withholding]

    @property
    def keys_may_hide(self) -> bool:
        """Whether some primary may have keys in slots that it does not own, and cannot be asked."""
        return bool(self.unaccounted or self.withholding)

    @property
    def slots_are_settled(self) -> bool:
        return not (self.unowned or self.open_slots or self.withholding)

    @cached_property
    def heirs(self) -> dict[str, list[Node]]:
        """For each absent primary, the replicas that hold the last copies of its keys."""
        found: dict[str, list[Node]] = defaultdict(list)
        for shard in self.shards.values():
            succeeded = any(node.slots or (node.is_primary and node.keys) for node in shard.nodes)
            for node in shard.nodes:
                if node.primary_id is None or node.primary_id in self.by_id:
                    continue
                # Whatever streams to it from its primary's old address has replaced its copy.
                if any(other.streams_to(node) for other in self.nodes.values()):
                    continue
                # A primary that was receiving its first slots had keys before it had any slot.
                # If the source has failed over too, no mark of the move may be left.
                current = self.wanted(node.name) and self.standing(node) is Standing.STREAMED
                mid_move = bool(node.keys and (self.open_slots or current) and not succeeded)
                if (node.has_copy and self.absent.get(node.primary_id)) or mid_move:
                    found[node.primary_id].append(node)
        return dict(found)

    def succession(self, owner: str) -> Ranking:
        return rank(self.heirs[owner], self.standing)

    def may_succeed(self, owner: str) -> bool:
        """Whether the best heir is close behind, or no better copy can come back, or the user has spoken."""
        if owner in self.spec.accept_data_loss or Standing.STREAMED in map(self.standing, self.heirs[owner]):
            return True
        ranking = self.succession(owner)
        seats = self._possible_seats(owner, self.shard_of(ranking.best.name))
        return ranking.decided and all(map(self.is_destroyed, seats))

    @cached_property
    def _idle_primaries(self) -> list[Node]:
        """Under `sync`, a restarted primary serves nothing until it has compared notes with its replicas."""
        if self.spec.durability is not Durability.SYNC or self.unowned:
            return []
        return [node for node in self.primaries.values() if node.slots and not node.serving]

    @cached_property
    def cautious_primaries(self) -> list[Node]:
        """Those that wait for a replica which cannot start, and have none at hand that holds more."""
        return [
            node
            for node in self._idle_primaries
            if any(member.phase is Phase.STUCK for member in self.shard_of(node.name).silent)
            if not any(self.followed(replica) is node for replica in self.replacements.values())
        ]

    @cached_property
    def replacements(self) -> dict[str, Node]:
        """By the ID that consents: replicas that hold more than a restarted primary, which waits for them.

        One that was dropped from the in-sync set is never elected.
        """
        found = {}
        for primary in (node for node in self._idle_primaries if not node.feeds):
            shard = self.shard_of(primary.name)
            # One that is silent may have every write, and is waited for while it can come back by itself.
            if any(member.phase is not Phase.STUCK for member in shard.silent):
                continue
            replicas = (node for node in shard.nodes if self.followed(node) is primary)
            if fuller := [node for node in replicas if _may_hold_more(node, primary)]:
                best = rank(fuller, self.standing).best
                found[consent_id(best.id, best.position)] = best
        return found

    def choose_primary(self, shard: Shard) -> Node | None:
        if owners := [node for node in shard.nodes if node.slots]:
            contested = sum(len(node.slots) for node in owners) > len(Slots.union(n.slots for n in owners))
            return max(owners, key=lambda node: node.epoch if contested else len(node.slots))
        if shard.silent or any(node.primary_id in self.heirs for node in shard.nodes):
            return None
        followed = {node.primary_id for node in shard.nodes}
        return max(
            (node for node in shard.nodes if node.is_primary),
            key=lambda node: (bool(node.keys or node.importing), self.wanted(node.name), node.id in followed),
            default=None,
        )

    def followed(self, node: Node) -> Node | None:
        return self.by_id.get(node.primary_id or "")

    def serves(self, node: Node) -> bool:
        return bool(node.slots)

    def can_spare(self, shard: Shard) -> bool:
        if any(node.slots for node in shard.nodes):
            return True
        # Nobody may remember an owner, so slots count as its until another shard serves them.
        given_up = Slots.union(slots for owner, slots in self.absent.items() if owner not in self.awaited)
        copied = any(node.keys or node.has_streamed for node in shard.nodes)
        return not (self.heirs or self.unowned - given_up or (self.untraced and not copied))

    def is_blank(self, shard: Shard) -> bool:
        return self.slots_are_settled and not any(node.keys for node in shard.nodes)

    def may_feed(self, node: Node) -> bool:
        if node.slots or not node.is_primary:
            return True
        unsure = self.shard_of(node.name).silent and any(self.absent.values())
        return not unsure and node.address not in self._dialled_in_error

    @cached_property
    def _dialled_in_error(self) -> set[Address]:
        """Addresses at which some replica looks for a primary that is not there."""
        return {
            node.link.address
            for node in self.nodes.values()
            if node.link
            and ((primary := self.followed(node)) is None or primary.address != node.link.address)
        }

    def is_gone(self, node_id: str, shard: Shard) -> bool:
        """Whether the runtime and the nodes both confirm that an absent node of this shard cannot run."""
        if any(member.phase is not Phase.STUCK for member in self._possible_seats(node_id, shard)):
            return False
        peers = (self.view_of[node.name].get(node_id) for node in shard.nodes)
        return all(
            not peer or peer.failing or not peer.address or peer.address in self.addresses for peer in peers
        )

    def is_lost(self, node_id: str) -> bool:
        """Whether no copy of an absent owner's keys is left, nor can come back."""
        if node_id in self.heirs or self._is_reachable(node_id):
            return False
        return all(member.stranded for member in self.unaccounted)

    def is_outdated(self, peer: Peer, node: Node) -> bool:
        """Whether a belief about a node differs from what the node says of its role and rank."""
        if node.is_primary:
            return peer.primary_id is not None or peer.epoch != node.epoch
        return peer.primary_id is None or (
            node.primary_id in self.by_id and peer.primary_id != node.primary_id
        )

    @cached_property
    def rivals(self) -> list[tuple[Node, Node]]:
        """Primaries that share an epoch. One of them is about to raise its own, which could undo a move."""
        ranked = sorted(self.primaries.values(), key=lambda node: node.epoch)
        return [(one, other) for one, other in pairwise(ranked) if one.epoch == other.epoch]

    def disagreements(self) -> Iterator[str]:
        for node in self.withholding:
            yield f"{node.name} to count its keys"
        if self.unowned:
            yield f"an owner of {len(self.unowned)} slots"
        if self.open_slots:
            yield f"{len(self.open_slots)} open slots to close"
        for view, holders in self.views:
            for node in self.nodes.values():
                peer = view.get(node.id)
                if not peer or peer.failing or peer.slots != node.slots or self.is_outdated(peer, node):
                    yield f"{holders[0].name} to hear from {node.name}"
        for one, other in self.rivals:
            yield f"{one.name} and {other.name} to settle their epochs"
        for node in self.nodes.values():
            if not node.serving:
                yield f"{node.name} to report cluster_state:ok"

    def problems(self) -> Iterator[Problem]:
        sync = self.spec.durability is Durability.SYNC
        for owner, slots in self.awaited.items():
            ranges = str(slots) if len(str(slots)) < _RANGES_SHOWN else f"{str(slots)[:_RANGES_SHOWN]}..."
            permission = f"add {owner} to spec.acceptDataLoss"
            if self.is_lost(owner):
                advice = f"Restore a volume, or {permission} to serve them empty"
                yield Problem("DataLost", f"every copy of slots {ranges} is gone. {advice}", owner)
            elif self._is_reachable(owner) and not self.unaccounted:
                yield Problem("ForeignNode", f"slots {ranges} belong to {owner}, which is not a member")
            elif sync and owner in self.heirs and not self._is_reachable(owner):
                advice = f"If none can be elected, {permission} to promote one that may be behind"
                yield Problem("SlotsUnavailable", f"slots {ranges} have replicas but no primary. {advice}")
            elif self._needs_consent(owner):
                heir = self.succession(owner).best.name
                advice = f"Bring the newest copy back, or {permission} to serve them from {heir}"
                yield Problem(
                    "SlotsUnavailable",
                    f"slots {ranges} have only copies that may be far behind. {advice}",
                    owner,
                )
            else:
                yield Problem("SlotsUnavailable", f"slots {ranges} have no primary that answers")
        for node in self.withholding if self.unowned and not self.awaited else ():
            cause = f"{node.name} holds its replies, so it may hide keys of {len(self.unowned)} unowned slots"
            yield Problem("SlotsUnavailable", f"{cause}. Bring back the rest of its shard")
        for owner in filter(self._needs_consent, sorted(self.heirs.keys() - self.awaited.keys())):
            heir = self.succession(owner).best.name
            advice = f"Bring its primary back, or add {owner} to spec.acceptDataLoss"
            yield Problem("SlotsUnavailable", f"{heir} may lack keys that a move brought. {advice}", owner)
        for consent, node in self.replacements.items():
            away = listing([member.name for member in self.shard_of(node.name).silent])
            first = (
                f"Bring back {away}, which may hold more still, or" if away else "If it cannot be elected,"
            )
            advice = f"{first} add {consent} to spec.acceptDataLoss to serve what {node.name} has"
            yield Problem("SlotsUnavailable", f"{node.name} holds more than its restarted primary. {advice}")
        for node in self.cautious_primaries:
            advice = f"To serve what it has, add {node.id} to spec.acceptDataLoss"
            yield Problem("SlotsUnavailable", f"{node.name} waits for a replica that may hold more. {advice}")

    def _needs_consent(self, owner: str) -> bool:
        heirs = self.heirs.get(owner)
        return bool(
            heirs and self.is_gone(owner, self.shard_of(heirs[0].name)) and not self.may_succeed(owner)
        )

    def _possible_seats(self, node_id: str, shard: Shard) -> list[Member]:
        return [*shard.silent, *(m for m in self.unaccounted if self._last_id(m) == node_id)]

    def _is_reachable(self, node_id: str) -> bool:
        peers = (view[node_id] for view, _ in self.views if node_id in view)
        return any(peer.address and peer.address not in self.addresses and not peer.failing for peer in peers)

    def _last_id(self, member: Member) -> str | None:
        row = None if member.shard is None else self.shards[member.shard].previous
        return row.primary_id if row and row.primary == member.name else None


def _may_hold_more(replica: Node, primary: Node) -> bool:
    """The primary goes by positions, so it waits for a newer copy even if that has no keys."""
    return is_older(primary, replica) or (replica.has_copy and not covers(primary, replica))
