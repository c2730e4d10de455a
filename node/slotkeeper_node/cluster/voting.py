"""The voter's side of elections, and of the in-sync sets that `durability sync` rests on."""

import logging
from dataclasses import replace
from heapq import nlargest
from operator import attrgetter

from slotkeeper_node.cluster.environment import Environment
from slotkeeper_node.cluster.member import Link, Member, Pledge
from slotkeeper_node.cluster.messages import Header, Revoke, Revoked, Trait, Vote, VoteRefused
from slotkeeper_node.cluster.outbox import Outbox
from slotkeeper_node.cluster.ownership import Ownership
from slotkeeper_node.cluster.view import View
from slotkeeper_node.replication.tickets import Ticket, WitnessRecord

log = logging.getLogger(__name__)

# In node timeouts: how long the winner has to make itself known before its sibling may get a vote.
PLEDGE_LIFE = 2
# How many of the latest failovers a vote tells of. Each takes two packets, from every voter.
MOST_SUCCESSORS = 3


class Voting:
    def __init__(self, view: View, env: Environment, outbox: Outbox, ownership: Ownership) -> None:
        self._view = view
        self._env = env
        self._outbox = outbox
        self._ownership = ownership

    def on_request(self, candidate: Member, request: Header, link: Link) -> None:
        view, epoch = self._view, request.current_epoch
        serial = request.stamp.ticket if request.stamp else 0
        # A ticket's witnesses still answer for it after they have lost their slots.
        if not (view.myself.slots or serial):
            return
        reason = self._objection(candidate, request, link) or self._witness(candidate, serial, epoch)
        if reason:
            log.info("Refusing %s a vote in epoch %d: %s", candidate.id, epoch, reason)
            if candidate.is_slotkeeper:
                self._answer(link, VoteRefused(), epoch)
            return
        log.info("Voting for %s in epoch %d", candidate.id, epoch)
        view.last_vote_epoch = epoch
        view.unsaved = True
        if candidate.primary:
            candidate.primary.pledge = Pledge(candidate, epoch, self._env.clock())
        self._present_successors(link)
        self._outbox.after_save(lambda: self._answer(link, Vote(), epoch))

    def _present_successors(self, link: Link) -> None:
        """A deposed primary votes until it hears of it. Counted, it would give its shard two votes."""
        successors = [peer.successor for peer in self._view.peers if peer.successor and peer.successor.slots]
        for successor in nlargest(MOST_SUCCESSORS, successors, key=attrgetter("config_epoch")):
            self._ownership.present(successor, link)

    def _answer(self, link: Link, answer: Vote | VoteRefused, epoch: int) -> None:
        self._outbox.send(link, answer, self._outbox.header()._replace(current_epoch=epoch))

    def _has_voted(self, epoch: int) -> bool:
        return epoch <= self._view.last_vote_epoch

    def _objection(self, candidate: Member, request: Header, link: Link) -> str | None:
        view, primary = self._view, candidate.primary
        if request.current_epoch < view.current_epoch:
            return f"epoch {view.current_epoch} has begun"
        if self._has_voted(request.current_epoch):
            return "this epoch's vote is given"
        if primary is None or primary.id != request.primary:
            return "its primary is not known"
        if usurper := view.usurper_of(primary):
            self._ownership.present(usurper, link)
            return "its primary has been replaced"
        if not request.slots and primary.slots and primary.config_epoch > request.config_epoch:
            self._ownership.present(primary, link)
            return "it would leave its primary's slots without an owner"
        if self._ownership.correct(request, link):
            return "its slots are out of date"
        abdicating = primary is view.myself and self._outbox.traits & (Trait.RECOVERING | Trait.LEAVING)
        if not (primary.failed or request.forced or abdicating):
            return "its primary is up"
        pledge = primary.pledge
        life = PLEDGE_LIFE * self._env.options.node_timeout
        if pledge and pledge.candidate is not candidate and self._env.clock() - pledge.time < life:
            return f"{pledge.candidate.id} has the vote for this shard"
        return None

    def _witness(self, candidate: Member, serial: int, epoch: int) -> str | None:
        """Records the vote against the candidate's ticket, or gives the reason not to."""
        if not serial:
            return "it is not in the in-sync set" if self._env.options.sync else None
        record = self._view.witnessed.get(candidate.id, WitnessRecord()).vote(serial, epoch)
        if record is None:
            return "it was dropped from the in-sync set"
        self._view.witnessed[candidate.id] = record
        return None

    def release(self, member: Member, header: Header) -> None:
        """A replica that is not standing, and has seen the epoch of a vote, can never win with that vote."""
        stamp = header.stamp
        if not (stamp and header.primary) or stamp.traits & Trait.STANDING:
            return
        primary = member.primary
        pledge = primary.pledge if primary else None
        if primary and pledge and pledge.candidate is member and header.current_epoch >= pledge.epoch:
            primary.pledge = None
        record = self._view.witnessed.get(member.id)
        if record and stamp.term < record.voted_epoch <= header.current_epoch:
            # It may have won and lost again since, so the vote still binds primaries older than its own.
            self._view.witnessed[member.id] = replace(record, voted_epoch=stamp.term)
            self._view.unsaved = True

    def request_revocation(self, ticket: Ticket, term: int) -> None:
        view, request = self._view, Revoke(ticket.member, ticket.serial, term)
        witnesses = [view.members[node_id] for node_id in sorted(ticket.witnesses) if node_id in view.members]
        self._outbox.broadcast(witnesses, request)
        if view.myself in witnesses:
            self.on_revoke(request, None)

    def on_revoke(self, request: Revoke, link: Link | None) -> None:
        view = self._view
        before = view.witnessed.get(request.node_id, WitnessRecord())
        record = before.revoke(request.serial, request.term)
        if record is None:
            return
        if record != before:
            view.witnessed[request.node_id] = record
            view.unsaved = True
        self._outbox.after_save(lambda: self._confirm(request, link))

    def _confirm(self, request: Revoke, link: Link | None) -> None:
        if link:
            self._outbox.send(link, Revoked(request.node_id, request.serial))
        else:
            self._env.data.revoked(self._view.myself.id, request.node_id, request.serial)
