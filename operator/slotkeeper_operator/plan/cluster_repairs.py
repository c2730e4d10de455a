"""Forming a cluster, and mending what its nodes cannot. Each rule yields the steps that it finds needed."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice

from slotkeeper_operator.picture import Node
from slotkeeper_operator.plan.gossip import ClusterTopology
from slotkeeper_operator.plan.layout import transfers
from slotkeeper_operator.plan.topology import Shard
from slotkeeper_operator.slots import NO_SLOTS, SLOT_COUNT, Slots
from slotkeeper_operator.spec import Durability
from slotkeeper_operator.steps import (
    Assign,
    BumpEpoch,
    CloseSlots,
    Detach,
    DropLeftovers,
    Empty,
    Follow,
    Forget,
    Meet,
    MoveSlots,
    Promote,
    SearchSlots,
    Step,
)

_MEETINGS_PER_STEP = 512
_NOBODY = ""


def assign_unowned_slots(cluster: ClusterTopology) -> Iterator[Step]:
    """Creates the cluster. Later it serves only slots that were dropped by hand, or given up by the user."""
    if not cluster.unowned or cluster.awaited or cluster.keys_may_hide or cluster.heirs:
        return
    if any(slots and not cluster.is_lost(owner) for owner, slots in cluster.absent.items()):
        return
    if any(number not in cluster.primaries for number in range(cluster.spec.shards)):
        return
    if any(cluster.primaries[number].awaits_address for number in range(cluster.spec.shards)):
        return
    # Shares cannot be counted while a slot has two claimants, which gossip soon settles.
    if sum(len(node.slots) for node in cluster.primaries.values()) + len(cluster.unowned) > SLOT_COUNT:
        return
    free = cluster.unowned
    shares: dict[str, Slots] = defaultdict(Slots)
    for node in cluster.nodes.values():
        if held := node.strays & free:
            shares[node.name], free = held, free - held
    keepers = [cluster.primaries[number] for number in range(cluster.spec.shards)]
    owned = {_NOBODY: free} | {node.name: node.slots | shares[node.name] for node in keepers}
    for source, target, slots in transfers(owned, [node.name for node in keepers]):
        if source == _NOBODY:
            shares[target] |= slots
    if all(_can_outrank(cluster, cluster.nodes[name]) for name, slots in shares.items() if slots):
        yield Assign(tuple((name, slots) for name, slots in shares.items() if slots))


def _can_outrank(cluster: ClusterTopology, node: Node) -> bool:
    """Until it has heard the others' epochs, it would lose its slots, and their writes, to a former owner."""
    view = cluster.view_of[node.name]
    witnesses = (
        other for other in cluster.nodes.values() if any(peer.slots & cluster.unowned for peer in other.peers)
    )
    return all(other.id in view and not cluster.is_outdated(view[other.id], other) for other in witnesses)


def introduce(cluster: ClusterTopology) -> Iterator[Step]:
    """A MEET makes a node known, corrects its address, and carries its news sooner than gossip would."""
    if pairs := tuple(dict.fromkeys(islice(_meetings(cluster), _MEETINGS_PER_STEP))):
        yield Meet(pairs)


def _meetings(cluster: ClusterTopology) -> Iterator[tuple[str, str]]:
    calling = {
        (holder.name, peer.address)
        for view, holders in cluster.views
        for peer in view.values()
        if peer.handshake
        for holder in holders
    }
    for caller, callee in _strangers(cluster):
        if (caller.name, callee.address) not in calling and (callee.name, caller.address) not in calling:
            yield caller.name, callee.name


def _strangers(cluster: ClusterTopology) -> Iterator[tuple[Node, Node]]:
    for view, holders in cluster.views:
        for node in cluster.nodes.values():
            peer = view.get(node.id)
            others = (holder for holder in holders if holder is not node)
            if peer is None:
                # Between two strangers one call is enough.
                known = cluster.view_of[node.name]
                yield from ((other, node) for other in others if other.id in known or other.name < node.name)
            elif peer.address != node.address:
                yield from ((other, node) for other in others)
            elif cluster.is_outdated(peer, node):
                yield from ((node, other) for other in others)
    for one, other in cluster.rivals:
        yield from ((one, other), (other, one))


def promote_heirs(cluster: ClusterTopology) -> Iterator[Step]:
    """Nodes elect by themselves, unless the primary's address was taken over or the majority is gone."""
    gone = {
        owner: heirs
        for owner, heirs in cluster.heirs.items()
        if cluster.is_gone(owner, cluster.shard_of(heirs[0].name))
    }
    for owner, heirs in gone.items():
        voters = {peer.id for peer in cluster.view_of[heirs[0].name].values() if peer.slots}
        dead = {voter for voter in voters - cluster.by_id.keys() if voter in gone or cluster.is_lost(voter)}
        hopeless = len(voters - dead) <= len(voters) // 2
        quorate = len(voters & cluster.by_id.keys()) > len(voters) // 2
        sync = cluster.spec.durability is Durability.SYNC
        best, allowed = cluster.succession(owner).best, cluster.may_succeed(owner)
        unelectable = owner not in voters or (hopeless and not sync)
        if owner in cluster.spec.accept_data_loss or (unelectable and allowed):
            yield Promote(best.name, takeover=True)
        elif quorate and sync:
            # Voters refuse a replica that is behind, and only they know which are.
            yield from (Promote(heir.name) for heir in sorted(heirs, key=lambda heir: heir is not best))
        elif quorate and allowed:
            yield Promote(best.name)
            # A node does not stand for election if it has not synced since it started.
            if not best.has_streamed:
                yield Promote(best.name, takeover=True)


def attach_replicas(cluster: ClusterTopology) -> Iterator[Step]:
    pairs = []
    for number, shard in cluster.shards.items():
        primary = cluster.primaries.get(number)
        if primary is None and shard.nodes and not shard.silent and number < cluster.spec.shards:
            if all(_copy_is_spare(cluster, node) for node in shard.nodes):
                yield Detach(shard.nodes[0].name)
        elif primary and (number < cluster.spec.shards or primary.slots):
            followers = (node for node in shard.nodes if _should_follow(cluster, node, primary, shard))
            pairs += [(node.name, primary.name) for node in followers]
    if pairs:
        yield Follow(tuple(pairs))


def _should_follow(cluster: ClusterTopology, node: Node, primary: Node, shard: Shard) -> bool:
    peer = cluster.view_of[node.name].get(primary.id)
    if node is primary or peer is None or peer.address != primary.address or peer.primary_id:
        return False
    if node.link is None:
        # A replica may be elected at any time.
        return node.can_stand_in_for(primary) and not (node.slots or node.keys or node.importing)
    if node.primary_id == primary.id:
        # Redis can learn a primary's new address from gossip and yet go on dialling the old one.
        return node.link.address != primary.address
    return _copy_is_spare(cluster, node) and not (shard.silent and node.primary_id not in cluster.by_id)


def _copy_is_spare(cluster: ClusterTopology, node: Node) -> bool:
    """Whether a replica may drop what it holds."""
    if node.keys == 0:
        return node.primary_id not in cluster.heirs
    if followed := cluster.followed(node):
        return followed.is_primary or not cluster.unowned
    return node.primary_id not in cluster.heirs and not cluster.keys_may_hide


def finish_open_slots(cluster: ClusterTopology) -> Iterator[Step]:
    """A move that clients may have followed is completed. One that never got so far is called off."""
    if not cluster.open_slots or cluster.keys_may_hide or cluster.heirs:
        return
    nodes = list(cluster.nodes.values())
    owners = [node for node in nodes if node.slots & cluster.open_slots]
    # One of two claimants is about to be deposed, and would drop whatever had been moved to it.
    involved = Slots.union(n.slots for n in nodes if (n.slots | n.importing | n.strays) & cluster.open_slots)
    if sum(len(node.slots & involved) for node in nodes) > len(involved):
        return
    if stale := [(node, owner) for node in nodes for owner in owners if node.leftovers & owner.slots]:
        yield from (DropLeftovers(n.name, owner.name, n.leftovers & owner.slots) for n, owner in stale)
        return
    receiving = {n.name: slots for n in nodes if (slots := n.strays | cluster.inbound.get(n.name, NO_SLOTS))}
    # Merging a deposed target's keys would bring back those that have been deleted since.
    yield from map(Empty, cluster.deposed_targets)
    current = (cluster.nodes[name] for name in receiving if name not in cluster.deposed_targets)
    # A holder with no mark comes first: it can be found only while another node keeps the slot open.
    for target in sorted(current, key=lambda node: bool(node.importing)):
        for owner in owners:
            slots = receiving[target.name] & owner.slots
            if slots and owner is not target and _may_move(cluster, owner, target):
                yield MoveSlots(owner.name, target.name, slots)
    foreign = Slots.union(slots - cluster.nodes[name].slots for name, slots in receiving.items())
    searches = list(_searches(cluster))
    yield from (search for search in searches if _can_search(cluster, search))
    if idle := cluster.open_slots - cluster.unowned - foreign - Slots.union(s.slots for s in searches):
        yield CloseSlots(tuple(n.name for n in nodes if (n.importing | n.migrating) & idle), idle)


def close_echoes(cluster: ClusterTopology) -> Iterator[Step]:
    """A Valkey replica that was away when a slot was closed keeps its mark, and acts on it if elected."""
    for node in cluster.nodes.values():
        stale = node.echoes - cluster.open_slots
        if stale and cluster.synced(node.name) and (primary := cluster.followed(node)):
            yield CloseSlots((primary.name,), stale)


def _searches(cluster: ClusterTopology) -> Iterator[SearchSlots]:
    """A count of no keys is believed only from a node that is importing the slot."""
    holders = [node for node in cluster.nodes.values() if node.is_primary and node.keys]
    for owner in cluster.nodes.values():
        if slots := cluster.untraced & owner.slots:
            unasked = tuple(node.name for node in holders if node is not owner and slots - node.importing)
            if unasked:
                yield SearchSlots(owner.name, unasked, slots)


def _can_search(cluster: ClusterTopology, search: SearchSlots) -> bool:
    return all(_in_touch(cluster, cluster.nodes[search.owner], cluster.nodes[name]) for name in search.nodes)


def _may_move(cluster: ClusterTopology, source: Node, target: Node) -> bool:
    """A Valkey primary that returns with an importing mark claims the slot if its source has let it go.

    It takes a new epoch for that, and so deposes its own successor, whose writes are then lost.
    """
    silent = (member for shard in cluster.shards.values() for member in shard.silent)
    may_return = target.shares_marks and not all(map(cluster.is_destroyed, silent))
    return not may_return and _in_touch(cluster, source, target)


def _in_touch(cluster: ClusterTopology, source: Node, target: Node) -> bool:
    """A target that underrates the source's epoch would lose the slot back to it, with the keys."""
    for node, other in ((source, target), (target, source)):
        peer = cluster.view_of[node.name].get(other.id)
        if peer is None or cluster.is_outdated(peer, other):
            return False
    return source.epoch != target.epoch


def outrank_stale_claims(cluster: ClusterTopology) -> Iterator[Step]:
    """Gossip never corrects a belief that carries a higher epoch than the truth."""
    stale = [
        (peer.slots - node.slots, node.epoch)
        for view, _ in cluster.views
        for node in cluster.primaries.values()
        if (peer := view.get(node.id)) and peer.slots != node.slots
    ]
    for node in cluster.primaries.values():
        if any(slots & node.slots and epoch > node.epoch for slots, epoch in stale):
            yield BumpEpoch(node.name)


def release_cautious_primaries(cluster: ClusterTopology) -> Iterator[Step]:
    for consent, replica in cluster.replacements.items():
        if consent in cluster.spec.accept_data_loss:
            yield Promote(replica.name, takeover=True)
    for primary in cluster.cautious_primaries:
        if primary.id in cluster.spec.accept_data_loss:
            yield Promote(primary.name, takeover=True)


def forget_departed(cluster: ClusterTopology) -> Iterator[Step]:
    """A silent member's ID looks the same as a departed one, so this waits for those that it could be."""
    needed = {node.primary_id for node in cluster.nodes.values()}
    # Forgetting the target of a move erases the source's mark, which may be the only trace of the move.
    needed.update(*(node.destinations for node in cluster.nodes.values()))
    everyone_answers = not any(shard.silent for shard in cluster.shards.values())

    def has_departed(node_id: str) -> bool:
        if cluster.absent[node_id]:
            return everyone_answers and node_id not in cluster.awaited and cluster.is_lost(node_id)
        # A node that heard of it only by gossip does not know whose replica it was.
        followed = {view[node_id].primary_id for view, _ in cluster.views if node_id in view}
        homes = [cluster.shard_of(node.name) for node in cluster.nodes.values() if node.id in followed]
        return everyone_answers or (bool(homes) and not any(shard.silent for shard in homes))

    known = (node_id for node_id in cluster.absent if any(node_id in view for view, _ in cluster.views))
    if departed := tuple(node_id for node_id in known if node_id not in needed and has_departed(node_id)):
        yield Forget(departed)


REPAIRS = (
    assign_unowned_slots,
    introduce,
    promote_heirs,
    release_cautious_primaries,
    attach_replicas,
    finish_open_slots,
    close_echoes,
    outrank_stale_claims,
    forget_departed,
)
