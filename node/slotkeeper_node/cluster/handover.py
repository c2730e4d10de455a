"""Planned changes of primary, in which no write is lost: CLUSTER FAILOVER, and leaving on shutdown."""

import logging

from slotkeeper_node.cluster.election import Election
from slotkeeper_node.cluster.environment import Environment
from slotkeeper_node.cluster.gossip import Gossip
from slotkeeper_node.cluster.member import Member
from slotkeeper_node.cluster.messages import Fail, HandoverRequest, Header, PauseRequest, Trait
from slotkeeper_node.cluster.outbox import Outbox
from slotkeeper_node.cluster.view import View

log = logging.getLogger(__name__)

DEPARTURE_LIMIT = 5000
HEIR_PATIENCE = 2000


class ManualFailover:
    """The primary pauses writes and names its offset. The replica stands once it has reached it."""

    def __init__(
        self, view: View, env: Environment, outbox: Outbox, gossip: Gossip, election: Election
    ) -> None:
        self._view = view
        self._election = election
        self._env = env
        self._outbox = outbox
        self._gossip = gossip
        self.deadline = 0
        # The primary that is to be replaced: this node, or the one that it follows.
        self._incumbent = view.myself
        self._final_offset: int | None = None
        self._must_ask = False
        # On the primary: the replica for which writes are held.
        self.heir: Member | None = None
        self.may_stand = False
        # When the incumbent was last heard, if a word from it calls the failover off.
        self._silent_since: int | None = None

    def start(self, *, force: bool, if_silent: bool = False) -> None:
        self._begin()
        self.may_stand, self._must_ask = force, not force
        self._silent_since = self._incumbent.last_word if if_silent else None

    def pause_for(self, replica: Member) -> None:
        if replica.primary is self._view.myself:
            log.warning("Pausing writes for a manual failover to %s", replica.id)
            self._begin()
            self.heir, self._outbox.paused = replica, False
            self._env.data.pause_writes(True)

    def _begin(self) -> None:
        self.deadline = self._env.clock() + self._env.options.manual_failover_limit
        self._incumbent, self._final_offset, self._silent_since = self._view.my_primary, None, None

    def observe(self, sender: Member, header: Header) -> None:
        if sender is self._incumbent and header.paused and not self._must_ask:
            self._final_offset = header.offset

    def advance(self) -> None:
        if self._view.my_primary is not self._incumbent:
            self.stop()
        elif self._silent_since not in (None, self._incumbent.last_word):
            log.warning("Forced failover called off: the primary is back")
            self.stop()
        elif self._env.clock() > self.deadline:
            # The primary's pause began later than the replica's clock, so the replica has given up first.
            log.warning("Manual failover timed out")
            self.stop()
        elif self.heir:
            if not self._outbox.paused and self._env.data.finish_writes():
                self._outbox.paused = True
                self._gossip.announce([self.heir])
        elif self._must_ask:
            # Clients should not be held for a replica that could not stand.
            if self._incumbent.connected and not self._election.unfitness(any_age=True):
                self._must_ask = False
                self._outbox.send(self._incumbent.link, PauseRequest())
        elif self._final_offset is not None and self._env.data.linked:
            # Without a link, its offset might count the bytes of another history.
            self.may_stand |= self._env.data.offset >= self._final_offset

    def stop(self) -> None:
        if self.heir:
            self._env.data.pause_writes(False)
        self.deadline, self.heir = 0, None
        self.may_stand = self._must_ask = self._outbox.paused = False


class Departure:
    """A primary that is told to stop first has its best replica take over, if that can be done soon."""

    def __init__(
        self, view: View, env: Environment, outbox: Outbox, gossip: Gossip, manual: ManualFailover
    ) -> None:
        self._view = view
        self._env = env
        self._outbox = outbox
        self._gossip = gossip
        self._manual = manual
        self._deadline = 0
        self._heir: Member | None = None
        self._asked: dict[Member, int] = {}
        self._abdicated = False
        self.under_way = False

    def begin(self, *, hand_over: bool = True) -> None:
        self._outbox.traits |= Trait.LEAVING
        self._deadline = self._env.clock() + DEPARTURE_LIMIT
        self.under_way = hand_over

    def abandon(self) -> None:
        self._outbox.traits &= ~Trait.LEAVING
        self._heir, self._asked = None, {}
        self.under_way = self._abdicated = False

    def advance(self) -> None:
        view, now = self._view, self._env.clock()
        voters = sum(voter.connected or voter is view.myself for voter in view.voters)
        if not (view.myself.is_primary and view.has_duties) or voters < view.quorum or now > self._deadline:
            self.under_way = False
        elif self._heir is None or not self._is_promising(self._heir, now):
            self._ask_next(now)
        elif not self._heir.is_slotkeeper:
            self._yield_to_redis(self._heir)

    def _is_able(self, replica: Member) -> bool:
        willing = not (replica.no_failover or replica.traits & (Trait.LEAVING | Trait.UNFIT))
        return willing and replica.connected and not replica.troubled

    def _is_promising(self, heir: Member, now: int) -> bool:
        return self._is_able(heir) and (self._manual.heir is heir or now - self._asked[heir] < HEIR_PATIENCE)

    def _ask_next(self, now: int) -> None:
        offsets = {
            replica: offset
            for replica in self._view.myself.replicas
            if self._is_able(replica)
            and replica not in self._asked
            and (offset := self._env.data.acknowledged(replica)) is not None
        }
        if not offsets:
            self.under_way = False
            return
        heir = self._heir = max(offsets, key=lambda replica: (bool(replica.is_slotkeeper), offsets[replica]))
        self._asked[heir] = now
        log.warning("Handing over to %s before shutting down", heir.id)
        if heir.is_slotkeeper:
            self._outbox.send(heir.link, HandoverRequest())
        else:
            self._manual.pause_for(heir)

    def _yield_to_redis(self, heir: Member) -> None:
        """Redis cannot be asked to stand over the bus, but it does so when its primary has failed."""
        if heir.offset < self._env.data.offset or not self._outbox.paused:
            self._gossip.ping(heir)
        elif not self._abdicated:
            self._abdicated = True
            self._outbox.broadcast(self._view.peers, Fail(self._view.myself.id))
