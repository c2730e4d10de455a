"""Other members' claims to roles and slots, and which of them to believe."""

import logging

from slotkeeper_node.cluster.environment import Environment
from slotkeeper_node.cluster.failure import FailureDetector
from slotkeeper_node.cluster.member import Link, Member
from slotkeeper_node.cluster.messages import Header, Reign, Trait, Update
from slotkeeper_node.cluster.migrations import Migrations
from slotkeeper_node.cluster.outbox import Outbox
from slotkeeper_node.cluster.roles import Roles
from slotkeeper_node.cluster.view import View

log = logging.getLogger(__name__)


class Ownership:
    def __init__(
        self,
        view: View,
        env: Environment,
        outbox: Outbox,
        roles: Roles,
        migrations: Migrations,
        failure: FailureDetector,
    ) -> None:
        self._view = view
        self._env = env
        self._outbox = outbox
        self._roles = roles
        self._migrations = migrations
        self._failure = failure

    def absorb(self, sender: Member, header: Header, link: Link) -> None:
        """Takes in the role and slots that a header claims, and corrects the sender on the same link."""
        if self._is_overtaken(sender, header):
            return
        stamp = header.stamp
        news = stamp is not None and (stamp.shard != sender.shard or stamp.term != sender.term)
        if stamp and header.primary is None:
            self._note_term(sender, stamp.term)
        sender.shard, sender.term = (stamp.shard, stamp.term) if stamp else (0, 0)
        if header.primary is None:
            self._migrations.note_claim(sender, header.slots)
            if news or not sender.is_primary or header.slots != sender.slots:
                self._absorb_primary(sender, header, link)
            else:
                self._confirm(sender, header.config_epoch)
            self._break_epoch_tie(sender, header.config_epoch)
        else:
            self._absorb_replica(sender, header)
            if not sender.primary or header.slots != sender.primary.slots:
                self.correct(header, link)

    def _note_term(self, primary: Member, term: int) -> None:
        """A later term than the one that was known is a promotion, even if no other role was seen between."""
        if 0 < primary.term < term:
            self._failure.acquit(primary)

    def _make_primary(self, member: Member) -> None:
        if not member.is_primary:
            self._failure.acquit(member)
        self._view.set_role(member, is_primary=True)

    def _is_overtaken(self, sender: Member, header: Header) -> bool:
        """Whether newer word of the sender got here first, by its other link or through a third node."""
        if not sender.is_primary or header.config_epoch >= sender.config_epoch:
            return False
        if header.primary is None:
            return header.current_epoch < sender.config_epoch or self._was_just_raised(sender)
        if header.stamp and header.stamp.shard == sender.shard:
            return header.stamp.term < sender.term
        overlaps = bool(header.slots & sender.slots)
        return header.current_epoch < sender.config_epoch or (overlaps and self._was_just_raised(sender))

    def _was_just_raised(self, member: Member) -> bool:
        return self._env.clock() - member.epoch_raised_at < self._env.options.node_timeout

    def _confirm(self, sender: Member, config_epoch: int) -> None:
        self._set_epoch(sender, config_epoch)
        if self._view.unclaimed:
            self._view.unclaimed &= ~sender.slots

    def _set_epoch(self, member: Member, config_epoch: int) -> None:
        if config_epoch != member.config_epoch:
            member.config_epoch = config_epoch
            member.epoch_raised_at = self._env.clock()
            self._view.observe_epoch(config_epoch)
            self._view.unsaved = True

    def _absorb_primary(self, sender: Member, header: Header, link: Link) -> None:
        if usurper := self._view.usurper_of(sender):
            self.present(usurper, link)
            return
        self._take_claim(sender, header.config_epoch, header.slots)
        if header.slots != sender.slots:
            self.correct(header, link)

    def _absorb_replica(self, sender: Member, header: Header) -> None:
        view = self._view
        primary = view.members.get(header.primary or "")
        was_my_primary = sender is view.myself.primary
        # Late word can leave this node following one that it knows to be a replica.
        known = not sender.is_primary and primary is sender.primary and not was_my_primary
        if primary is sender or known:
            return
        same_shard = sender.shard == view.myself.shard if sender.shard else header.slots == sender.slots
        if primary and primary is not view.myself and (inherited := sender.slots & header.slots):
            # The loser has spoken before the winner. Passing the slots on leaves no gap in coverage.
            self._make_primary(primary)
            self._set_epoch(primary, max(primary.config_epoch, header.config_epoch))
            view.assign(inherited, primary)
        view.unassign(sender.slots)
        view.set_role(sender, is_primary=False, primary=primary)
        if was_my_primary and primary and primary is not view.myself:
            self._roles.follow(primary, same_shard=same_shard)

    def on_update(self, sender: Member, update: Update) -> None:
        owner = self._view.members.get(update.node_id)
        if not owner or owner is self._view.myself or owner.config_epoch >= update.config_epoch:
            return
        if owner.is_primary and self._view.usurper_of(owner):
            return
        # Word that my replica leads may be from before I replaced it. Then each would follow the other.
        if not (owner.primary is self._view.myself and self._will_hear_better(sender, owner)):
            self._take_claim(owner, update.config_epoch, update.slots)

    def _will_hear_better(self, teller: Member, replica: Member) -> bool:
        """Whether, if the replica has replaced me, a Reign or its own word says so before I serve again."""
        if self._outbox.traits & Trait.RECOVERING and not replica.heard_at:
            return True
        return bool(teller.is_slotkeeper and (replica.is_slotkeeper or self._env.options.sync))

    def on_reign(self, reign: Reign) -> None:
        ruler = self._view.members.get(reign.node_id)
        if not ruler or ruler is self._view.myself or ruler.term >= reign.term:
            return
        self._note_term(ruler, reign.term)
        ruler.shard, ruler.term = reign.shard, reign.term
        if not self._view.usurper_of(ruler):
            slots = self._view.claimed_by(ruler) or self._inheritance(ruler)
            self._take_claim(ruler, ruler.config_epoch, slots)

    def _inheritance(self, ruler: Member) -> int:
        """Stands in for a claim not yet heard. A replica that saw its shard without slots could win none."""
        return sum(self._view.claimed_by(voter) for voter in self._view.voters if _deposes(ruler, voter))

    def _take_claim(self, claimant: Member, config_epoch: int, slots: int) -> None:
        view = self._view
        head, predecessor = view.my_primary, claimant.primary
        self._make_primary(claimant)
        self._set_epoch(claimant, config_epoch)
        view.unclaimed = (view.unclaimed & ~claimant.slots) | (claimant.slots & ~slots)
        deposed = [m for m in view.members.values() if _deposes(claimant, m)]
        won = slots & ~claimant.slots
        for owner in view.voters:
            if won and owner.config_epoch >= config_epoch and owner not in deposed:
                won &= ~view.claimed_by(owner)
        if predecessor and predecessor.slots & won:
            deposed.append(predecessor)
        taken_from_my_shard = head.slots & won
        # Two takeovers can share a term. The slots then stay in the shard, and so must their keys.
        outbid = taken_from_my_shard and _share_shard(claimant, head)
        view.assign(won, claimant)
        for former in deposed:
            former.successor = claimant
        if head is claimant:
            self._roles.inherit_shard()
        elif head in deposed or outbid or _deposes(claimant, view.myself, any_role=True):
            self._roles.follow(claimant, same_shard=True)
        elif taken_from_my_shard:
            self._lose(taken_from_my_shard, claimant, whole_claim=taken_from_my_shard == slots)

    def _lose(self, slots: int, claimant: Member, *, whole_claim: bool) -> None:
        view = self._view
        # Redis names no shards. A claim to exactly our slots is how its failovers look from afar.
        failover = whole_claim and not (claimant.shard and view.my_primary.shard)
        if view.myself.is_primary and not (failover and not view.myself.slots):
            self._migrations.release_keys(slots, claimant)
        if view.my_primary.slots:
            return
        importing = any(state.importing for state in view.open_slots.values())
        if failover or (self._env.options.allow_replica_migration and not importing):
            self._roles.follow(claimant, same_shard=failover)

    def correct(self, header: Header, link: Link | None) -> bool:
        """If the header claims a slot that has a newer owner, says so and returns True."""
        for owner in self._view.voters:
            if owner.config_epoch > header.config_epoch and self._view.claimed_by(owner) & header.slots:
                self.present(owner, link)
                return True
        return False

    def present(self, owner: Member, link: Link | None) -> None:
        if owner is self._view.myself:
            claim = self._outbox.claim
            if claim.primary:
                return
            shard, term, config_epoch, slots = claim.shard, claim.term, claim.config_epoch, claim.slots
        else:
            shard, term, config_epoch = owner.shard, owner.term, owner.config_epoch
            slots = self._view.claimed_by(owner)
        if term and link and link.member and link.member.is_slotkeeper:
            self._outbox.send(link, Reign(owner.id, shard, term))
        self._outbox.send(link, Update(config_epoch, owner.id, slots))

    def _break_epoch_tie(self, sender: Member, config_epoch: int) -> None:
        myself = self._view.myself
        if config_epoch == myself.config_epoch and myself.is_primary and myself.id < sender.id:
            myself.config_epoch = self._view.next_epoch()
            log.debug("Config epoch %d was shared with %s: taking a new one", config_epoch, sender.id)


def _share_shard(one: Member, other: Member) -> bool:
    return one.shard != 0 and one.shard == other.shard


def _deposes(claimant: Member, member: Member, *, any_role: bool = False) -> bool:
    return _share_shard(claimant, member) and member.term < claimant.term and (member.is_primary or any_role)
