"""From one node's suspicion to the majority's verdict that a member has failed, and back."""

import logging

from slotkeeper_node.cluster.environment import Environment
from slotkeeper_node.cluster.member import Member
from slotkeeper_node.cluster.messages import Fail, Trait
from slotkeeper_node.cluster.outbox import Outbox
from slotkeeper_node.cluster.view import View
from slotkeeper_node.replication.position import UNKNOWN

log = logging.getLogger(__name__)

# In node timeouts.
REPORT_LIFE = 2
FAILURE_HOLD = 2


class FailureDetector:
    def __init__(self, view: View, env: Environment, outbox: Outbox) -> None:
        self._view = view
        self._env = env
        self._outbox = outbox
        # Fresh suspects, of whom others should hear before the next heartbeat is due.
        self.unreported: list[Member] = []

    def suspect(self, member: Member) -> None:
        if member.suspected or member.handshake:
            return
        log.debug("Suspecting %s", member.id)
        member.suspected, member.returned, member.abdicated = True, False, False
        self._mark(member)
        self.unreported.append(member)
        self._tally(member)

    def suspect_gone(self, member: Member) -> None:
        """Haste needs an heir who can use it. Otherwise it would only take the cluster down sooner."""
        if member.gone and self._env.options.fast_failover and (not member.slots or self._has_heir(member)):
            self.suspect(member)

    def _has_heir(self, primary: Member) -> bool:
        view = self._view
        if len(view.voters) <= view.quorum:
            return False
        if primary is view.myself.primary and self._outbox.traits & Trait.BEREAVED:
            return True
        # A primary that has answered since was only cut off from that replica, and went on without it.
        heirs = [
            each for each in primary.replicas if each.bereaved_at > primary.reached_at and not each.troubled
        ]
        return any(self._env.options.sync or each.offset >= primary.offset for each in heirs)

    def report(self, reporter: Member, member: Member) -> None:
        member.reports[reporter] = self._env.clock()
        self._tally(member)

    def count_reports(self, member: Member) -> int:
        oldest = self._env.clock() - REPORT_LIFE * self._env.options.node_timeout
        member.reports = {who: when for who, when in member.reports.items() if when >= oldest and who.slots}
        return len(member.reports)

    def _tally(self, member: Member) -> None:
        view = self._view
        if not member.suspected or member.failed:
            return
        if self.count_reports(member) + bool(view.myself.slots) >= view.quorum:
            log.info("Node %s has failed: a majority agrees", member.id)
            self.condemn(member)
            self._outbox.broadcast(view.peers, Fail(member.id))

    def condemn(self, member: Member) -> None:
        if not member.failed and member is not self._view.myself:
            member.failed_at, member.returned = self._env.clock(), False
            if member in self._view.holders:
                recovering = self._outbox.traits & Trait.RECOVERING
                self._view.position_at_failure = UNKNOWN if recovering else self._env.data.position
            self._mark(member)
            self._view.unsaved = True

    def abdicate(self, member: Member) -> None:
        """It has declared itself failed, and the verdict lasts only as long as it stands by that."""
        self.condemn(member)
        member.abdicated = member.returned = True

    def acquit(self, member: Member) -> None:
        """It has been promoted, so it outlived what was held against it. If it is silent, that shows anew."""
        member.reports.clear()
        if member.troubled:
            log.info("Node %s has been promoted, and no longer counts as failing", member.id)
            member.suspected, member.failed_at, member.abdicated = False, 0, False
            self._mark(member)
            self._view.unsaved = True

    def answered(self, member: Member, *, new_link: bool) -> None:
        if member.suspected or new_link:
            member.returned = True
        if member.suspected:
            member.suspected = False
            member.reports.clear()
            self._mark(member)
        if member.failed:
            self.reconsider(member, answered=True)

    def reconsider(self, member: Member, *, answered: bool = False) -> None:
        if member.suspected or not (answered or member.returned):
            return
        serving = member.is_primary and (member.slots or member.replicas) and not member.successor
        if serving and member.traits & (Trait.RECOVERING | Trait.LEAVING):
            return
        # Its replicas get time for an election. A Slotkeeper primary that is back has asked them itself.
        held = self._env.clock() - member.failed_at <= FAILURE_HOLD * self._env.options.node_timeout
        if member.slots and held and not (member.returned and member.is_slotkeeper):
            return
        log.info("Node %s is reachable again", member.id)
        member.failed_at, member.abdicated = 0, False
        self._mark(member)
        self._view.unsaved = True

    def _mark(self, member: Member) -> None:
        if member.troubled:
            self._view.troubled[member] = None
        else:
            self._view.troubled.pop(member, None)
        self._view.version += 1
