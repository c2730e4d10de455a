"""The candidate's side: when a replica stands, and when it has won or lost."""

import logging
from dataclasses import dataclass, field

from slotkeeper_node.cluster.environment import Environment
from slotkeeper_node.cluster.gossip import Gossip
from slotkeeper_node.cluster.member import Member
from slotkeeper_node.cluster.messages import Fail, Trait, VoteRequest
from slotkeeper_node.cluster.outbox import Outbox
from slotkeeper_node.cluster.roles import Roles
from slotkeeper_node.cluster.view import View
from slotkeeper_node.cluster.voting import PLEDGE_LIFE
from slotkeeper_node.replication.position import Order, compare
from slotkeeper_node.replication.tickets import Ticket

log = logging.getLogger(__name__)

# How long to wait for a sibling's offset, and for each sibling that holds more.
SIBLING_WAIT = 500
RANK_WAIT = 1000
# Shards that fail together stand one after another, so as not to share an epoch.
SHARD_WAIT = 100
FIRST_PATIENCE = 1000
FIRST_BACKOFF = 50
# How long a FAIL verdict is fresh enough to be repeated to voters that it may not have reached.
FRESH_VERDICT = 1000


@dataclass
class _Attempt:
    epoch: int
    primary: Member
    ticket: Ticket | None
    # 0 until the request has been sent.
    asked_at: int = 0
    votes: set[Member] = field(default_factory=set)
    refusals: set[Member] = field(default_factory=set)


class Election:
    def __init__(self, view: View, env: Environment, outbox: Outbox, roles: Roles, gossip: Gossip) -> None:
        self._view = view
        self._env = env
        self._outbox = outbox
        self._roles = roles
        self._gossip = gossip
        self._attempt: _Attempt | None = None
        self._wanted_since = 0
        self._not_before = 0
        self._losses = 0
        # Redis voters that have voted for this node, and until when they will refuse to again.
        self._spent: dict[Member, int] = {}

    @property
    def hurried(self) -> bool:
        return self._wanted_since != 0 and self._env.clock() - self._wanted_since < 5 * RANK_WAIT

    def unfitness(self, *, any_age: bool = False) -> str | None:
        """Why this replica's data does not allow it to stand."""
        options, data = self._env.options, self._env.data
        if data.position.blank or self._outbox.traits & Trait.LOADING:
            return "it has not finished a sync with this shard"
        if options.sync:
            return None if data.ticket else "it is not in the in-sync set"
        primary = self._view.my_primary
        restarted = primary.traits & (Trait.RECOVERING | Trait.LOADING) == Trait.RECOVERING
        if any_age or not options.validity_factor or (restarted and not self._order_to(primary).older):
            return None
        oldest = options.replica_ping_period + options.node_timeout * (options.validity_factor + 1)
        return "its data is too old" if data.link_down_for() > oldest else None

    def review_fitness(self) -> None:
        primary, traits = self._view.myself.primary, self._outbox.traits & ~(Trait.UNFIT | Trait.BEREAVED)
        if primary and self.unfitness():
            traits |= Trait.UNFIT
        elif primary and self._is_willing() and self._is_bereaved(primary):
            traits |= Trait.BEREAVED
        self._outbox.traits = traits

    def _order_to(self, member: Member) -> Order:
        mine = self._env.data.position
        return compare(mine, member.position_beside(mine))

    def _is_bereaved(self, primary: Member) -> bool:
        """The evidence that haste needs: the primary has gone, and its return could bring nothing more."""
        options, data = self._env.options, self._env.data
        if not (options.fast_failover and primary.gone) or data.linked:
            return False
        if options.sync:
            return True
        # A primary that has restarted since may have taken writes of which it had no time to tell.
        followed = {each.stream for each in data.position.streams}
        same_life = all(
            each.stream in followed for each in primary.position_beside(data.position).streams[:1]
        )
        close_behind = data.offset >= primary.offset and self._order_to(primary) in (Order.SAME, Order.AHEAD)
        # A replica that lost the voters too cannot tell who it was that went.
        steady = {
            v
            for v in self._view.voters
            if v.link and v.link.verified and v.link.created_at <= primary.hung_up_at
        }
        return (
            data.drained
            and bool(primary.traits & Trait.CANDID)
            and same_life
            and close_behind
            and self._is_majority(steady)
        )

    def advance(self, *, manual: bool) -> None:
        primary = self._view.myself.primary
        if primary and primary.troubled:
            self.review_fitness()
        if primary is None or not self._is_wanted(primary, manual):
            if self._wanted_since:
                self._withdraw()
                self._wanted_since = self._not_before = self._losses = 0
            return
        now = self._env.clock()
        if not self._wanted_since:
            self._wanted_since = now
            for sibling in self._siblings(primary):
                self._gossip.ping(sibling)
        if attempt := self._attempt:
            self._count(attempt, primary, now)
        elif now >= self._not_before and (manual or self._is_my_turn(primary, now)) and self._could_win(now):
            self._stand(primary, manual)

    def _is_wanted(self, primary: Member, manual: bool) -> bool:
        if manual:
            return not self.unfitness(any_age=True)
        return primary.failed and self._is_willing() and not self.unfitness() and self._may_replace(primary)

    def _is_willing(self) -> bool:
        return self._view.has_duties and not (
            self._env.options.no_failover or self._outbox.traits & Trait.LEAVING
        )

    def _may_replace(self, primary: Member) -> bool:
        """A verdict may have been hastened for another replica's sake, so each judges for itself."""
        now, options = self._env.clock(), self._env.options
        silence = now - max(primary.heard_at, primary.hung_up_at, primary.created_at)
        if self._outbox.traits & Trait.BEREAVED or options.sync or silence > options.node_timeout:
            return True
        if primary.traits & Trait.RECOVERING:
            return primary.abdicated and not self._order_to(primary).older
        # The voters may have lost a primary that this replica still hears. If they have, it stops serving.
        cut_off = primary.connected and primary.idle_at > primary.failed_at and not primary.returned
        return cut_off or now - primary.failed_at > options.node_timeout

    def _siblings(self, primary: Member) -> list[Member]:
        return [other for other in primary.replicas if other is not self._view.myself and not other.troubled]

    def _is_my_turn(self, primary: Member, now: int) -> bool:
        view, siblings = self._view, self._siblings(primary)
        better = [sibling for sibling in siblings if _could_stand(sibling) and self._yields_to(sibling)]
        wait = RANK_WAIT * len(better)
        informed = all(sibling.heard_at >= self._wanted_since for sibling in siblings)
        if better or not informed or not self._env.options.fast_failover:
            wait += SIBLING_WAIT
        if any(sibling.traits & Trait.STANDING for sibling in better):
            wait += self._env.options.node_timeout
        shards_ahead = sum(
            bool(other.slots) and other.id < primary.id and any(map(_could_stand, other.replicas))
            for other in view.troubled
        )
        return now >= self._wanted_since + wait + SHARD_WAIT * shards_ahead

    def _yields_to(self, sibling: Member) -> bool:
        order, offset = self._order_to(sibling), self._env.data.offset
        if order.newer or order.older:
            return order.older
        if (sibling.traits ^ self._outbox.traits) & Trait.BEREAVED and sibling.traits & Trait.CANDID:
            return bool(sibling.traits & Trait.BEREAVED)
        # Where positions do not decide, the siblings must still agree, and Redis goes by offsets.
        tied = sibling.offset == offset and bool(sibling.is_slotkeeper) and sibling.id < self._view.myself.id
        return sibling.offset > offset or tied

    def _could_win(self, now: int) -> bool:
        """Standing in a minority would only burn epochs."""
        willing = [v for v in self._view.voters if v.connected and self._spent.get(v, 0) <= now]
        return self._is_majority({voter for voter in willing if not voter.suspected})

    def _is_majority(self, members: set[Member]) -> bool:
        return sum(bool(member.slots) for member in members) >= self._view.quorum

    def _stand(self, primary: Member, manual: bool) -> None:
        attempt = self._attempt = _Attempt(self._view.next_epoch(), primary, self._env.data.ticket)
        self._outbox.traits |= Trait.STANDING
        log.warning("Standing for election in epoch %d", attempt.epoch)
        # Other candidates should pick a later epoch.
        self._gossip.announce(replica for other in self._view.troubled for replica in other.replicas)
        self._outbox.after_save(lambda: self._ask(attempt, manual))

    def _electors(self, attempt: _Attempt) -> list[Member]:
        witnesses = attempt.ticket.witnesses if attempt.ticket else ()
        return [peer for peer in self._view.peers if peer.slots or peer.id in witnesses]

    def _ask(self, attempt: _Attempt, manual: bool) -> None:
        if attempt is not self._attempt:
            return
        now = attempt.asked_at = self._env.clock()
        electors = self._electors(attempt)
        if not manual and not self._losses and self._can_vouch_for_verdict(attempt.primary, now):
            self._outbox.broadcast(electors, Fail(attempt.primary.id))
        header = self._outbox.header()._replace(current_epoch=attempt.epoch, forced=manual)
        if header.stamp and attempt.ticket:
            header = header._replace(stamp=header.stamp._replace(ticket=attempt.ticket.serial))
        self._outbox.broadcast(electors, VoteRequest(), header)

    def _can_vouch_for_verdict(self, primary: Member, now: int) -> bool:
        """One that was read late, as after a freeze or from nodes.conf, may be about a primary now back."""
        fresh = primary.created_at < primary.failed_at and now - primary.failed_at < FRESH_VERDICT
        silent = now - primary.heard_at > self._env.options.node_timeout * 3 // 4
        # A suspicion lasts until a ping is answered, although the primary may be speaking on its own link.
        gone = primary.suspected and primary.gone
        return fresh and (gone or primary.abdicated or silent)

    def on_answer(self, voter: Member, epoch: int, *, granted: bool) -> None:
        if granted and not voter.is_slotkeeper:
            self._spent[voter] = self._env.clock() + PLEDGE_LIFE * self._env.options.node_timeout
        if self._attempt and self._attempt.epoch == epoch:
            (self._attempt.votes if granted else self._attempt.refusals).add(voter)

    def _elects(self, attempt: _Attempt, members: set[Member]) -> bool:
        ticket = attempt.ticket
        # A former primary may be a witness of its own ticket, and has no need to ask itself.
        ids = {member.id for member in members} | {self._view.myself.id}
        return self._is_majority(members) and (ticket is None or ticket.elects(ids))

    def _count(self, attempt: _Attempt, primary: Member, now: int) -> None:
        if attempt.primary is not primary or attempt.ticket != self._env.data.ticket:
            self._withdraw()
        elif self._elects(attempt, attempt.votes):
            self._withdraw()
            self._spent.clear()
            self._roles.promote(attempt.epoch)
        elif attempt.asked_at and self._is_lost(attempt, now - attempt.asked_at):
            log.warning("Lost the election in epoch %d", attempt.epoch)
            self._withdraw()
            self._losses = min(self._losses + 1, 16)
            backoff = min(FIRST_BACKOFF << self._losses, max(self._env.options.node_timeout, RANK_WAIT))
            self._not_before = now + self._env.random.randrange(backoff // 4, backoff)

    def _is_lost(self, attempt: _Attempt, waited: int) -> bool:
        undecided = {e for e in self._electors(attempt) if e.connected and not e.suspected} - attempt.refusals
        if not self._elects(attempt, attempt.votes | undecided):
            return True
        # Redis refuses in silence, but an epoch has only one winner.
        if any(voter.config_epoch == attempt.epoch for voter in self._view.voters):
            return True
        return waited > min(FIRST_PATIENCE << self._losses, 4 * max(self._env.options.node_timeout, 2000))

    def _withdraw(self) -> None:
        self._attempt = None
        self._outbox.traits &= ~Trait.STANDING


def _could_stand(replica: Member) -> bool:
    return not (replica.troubled or replica.no_failover or replica.traits & (Trait.UNFIT | Trait.LEAVING))
