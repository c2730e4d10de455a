"""This node's picture of the cluster: members, roles, slots and epochs."""

from typing import NamedTuple

from slotkeeper_node.cluster import slots as slot_sets
from slotkeeper_node.cluster.member import Member
from slotkeeper_node.cluster.messages import Verdict
from slotkeeper_node.replication.position import UNKNOWN
from slotkeeper_node.replication.tickets import WitnessRecord


class OpenSlot(NamedTuple):
    """A slot on the move between this shard and the node `partner`."""

    importing: bool
    partner: str


class View:
    def __init__(self, myself: Member) -> None:
        self.myself = myself
        self.members = {myself.id: myself}
        # Everyone else, as a list to draw from.
        self.peers: list[Member] = []
        # The primaries that own slots.
        self.voters: list[Member] = []
        # Members that are suspected or failed. A dict keeps its order, so that a seed replays.
        self.troubled: dict[Member, None] = {}
        self.assigned = 0
        # Slots that their owner has stopped claiming. They are routed as before, and free for anyone to take.
        self.unclaimed = 0
        self.open_slots: dict[int, OpenSlot] = {}
        # Slots that had gone when this node was promoted with their keys. Its files may still have those.
        self.stale_slots = 0
        # Members that hold this shard's data, or soon will, whatever role they claim; and since when.
        self.expected: dict[Member, int] = {}
        # Where this primary's data stood when it was elected, or when one of those last failed.
        # A member that had failed by then can hold no more of it.
        self.position_at_failure = UNKNOWN
        self.current_epoch = 0
        self.last_vote_epoch = 0
        self.verdicts: dict[str, Verdict] = {}
        self.witnessed: dict[str, WitnessRecord] = {}
        self.cluster_ok = False
        # The cluster is down here only because the voters' answers are late.
        self.answers_overdue = False
        self.unsaved = True
        # Rises with every change that could alter where a key is served.
        self.version = 0

    def touch(self) -> None:
        self.unsaved = True
        self.version += 1

    @property
    def quorum(self) -> int:
        return len(self.voters) // 2 + 1

    @property
    def my_primary(self) -> Member:
        """The head of this node's shard: its primary, or itself."""
        return self.myself.primary or self.myself

    @property
    def has_duties(self) -> bool:
        """Whether this shard holds keys that clients can reach."""
        return bool(self.my_primary.slots or self.open_slots)

    @property
    def holders(self) -> list[Member]:
        """The rest of this shard, failed or not. A restarted primary asks them, as they may hold more."""
        myself, head = self.myself, self.my_primary
        mates = [peer for peer in self.peers if peer.shard == myself.shard] if myself.shard else []
        everyone = dict.fromkeys([head, *head.replicas, *self.expected, *mates])
        return [member for member in everyone if member is not myself]

    def remember_holders(self, in_sync_ids: list[str], now: int) -> None:
        """Before the shard gets another head. Those that are away cannot say that they follow it."""
        # The roster may name a sibling that this node knows only by hearsay.
        in_sync = [peer for peer in self.peers if peer.id in in_sync_ids]
        self.expected = dict.fromkeys([*self.holders, *in_sync], now)

    def add(self, member: Member) -> None:
        self.members[member.id] = member
        self.peers.append(member)
        self.touch()

    def remove(self, member: Member) -> None:
        self.unassign(member.slots)
        self.set_role(member, is_primary=True)
        for replica in member.replicas:
            replica.primary = None
        del self.members[member.id]
        self.peers.remove(member)
        self.troubled.pop(member, None)
        self.expected.pop(member, None)
        for peer in self.peers:
            peer.reports.pop(member, None)
            if peer.successor is member:
                peer.successor = None
        self.touch()

    def rename(self, member: Member, node_id: str) -> None:
        del self.members[member.id]
        member.id = node_id
        self.members[node_id] = member
        self.touch()

    def set_role(self, member: Member, *, is_primary: bool, primary: Member | None = None) -> None:
        if member.is_primary == is_primary and member.primary is primary:
            return
        if member.primary:
            member.primary.replicas.remove(member)
        member.wants_replicas = is_primary and member.primary is not None
        member.is_primary, member.primary = is_primary, primary
        member.successor = member.pledge = None
        if primary:
            primary.replicas.append(member)
            primary.wants_replicas = True
        self.touch()

    def owner(self, slot: int) -> Member | None:
        bit = 1 << slot
        return next((voter for voter in self.voters if voter.slots & bit), None)

    def claimed_by(self, member: Member) -> int:
        return member.slots & ~self.unclaimed if self.unclaimed else member.slots

    def assign(self, slots: int, owner: Member) -> None:
        if not slots:
            return
        self.unassign(slots & ~owner.slots)
        if not owner.slots:
            self.voters.append(owner)
            owner.wants_replicas |= any(voter.replicas for voter in self.voters)
        owner.slots |= slots
        self.assigned |= slots
        self.unclaimed &= ~slots
        self.touch()

    def unassign(self, slots: int) -> None:
        if not slots & self.assigned:
            return
        kept = slot_sets.ALL_SLOTS ^ slots
        for voter in self.voters:
            if voter.slots & slots:
                voter.slots &= kept
        self.voters = [voter for voter in self.voters if voter.slots]
        self.assigned &= kept
        self.unclaimed &= kept
        self.touch()

    def observe_epoch(self, epoch: int) -> None:
        if epoch > self.current_epoch:
            self.current_epoch = epoch
            self.unsaved = True

    def next_epoch(self) -> int:
        self.observe_epoch(self.current_epoch + 1)
        return self.current_epoch

    def bump_epoch(self) -> bool:
        """Gives this node the greatest config epoch without asking anyone, unless it has it already."""
        myself = self.myself
        if myself.config_epoch and myself.config_epoch == self.current_epoch:
            return False
        myself.config_epoch = self.next_epoch()
        return True

    def usurper_of(self, primary: Member) -> Member | None:
        """The primary that was elected in the same shard after this one, if there is any."""
        if not primary.shard:
            return None
        rivals = (m for m in self.members.values() if m.shard == primary.shard and m.is_primary)
        latest = max(rivals, key=lambda rival: rival.term, default=primary)
        return latest if latest.term > primary.term else None
