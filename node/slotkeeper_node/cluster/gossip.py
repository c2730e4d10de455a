"""Heartbeats: whom to dial and ping, what to tell them, and what to make of what they tell."""

from collections.abc import Iterable
from itertools import groupby

from slotkeeper_node.cluster.environment import TICK, Environment
from slotkeeper_node.cluster.failure import FailureDetector
from slotkeeper_node.cluster.member import Link, Member
from slotkeeper_node.cluster.membership import Membership
from slotkeeper_node.cluster.messages import (
    Exposed,
    Flag,
    Heartbeat,
    Holding,
    Meet,
    Ping,
    Pong,
    Rumour,
    Trait,
)
from slotkeeper_node.cluster.outbox import Outbox
from slotkeeper_node.cluster.view import View

# Up to this size each member checks every other itself. Beyond it, a peer's word saves a ping.
SMALL_CLUSTER = 32
RANDOM_PING_PERIOD = 1000
SHORTEST_HANDSHAKE = 1000
SHORTEST_LINK_LIFE = 1000
SLOW_REDIAL = 500
# A dying process may still accept a connection or two.
QUICK_REDIAL_WINDOW = 20
CLOCK_SKEW = 500
_TROUBLE = Flag.SUSPECTED | Flag.FAILED


class Gossip:
    def __init__(
        self, view: View, env: Environment, outbox: Outbox, membership: Membership, failure: FailureDetector
    ) -> None:
        self._view = view
        self._env = env
        self._outbox = outbox
        self._membership = membership
        self._failure = failure
        self._last_tick = self._last_random_ping = env.clock()
        self._told_offset = 0

    def tick(self) -> None:
        now, timeout = self._env.clock(), self._env.options.node_timeout
        self._excuse_own_stall(now)
        view = self._view
        # A primary serves only while a majority answers, so it asks the voters more often.
        eager = view.myself.is_primary and len(view.members) <= SMALL_CLUSTER
        ping_before, voter_ping_before = now - timeout // 2, now - timeout // (4 if eager else 2)
        for peer in list(view.peers):
            # An answer that was read late, after a stall of this node, renews nothing.
            answered_at = min(peer.pong_received, peer.reached_at)
            if peer.ping_sent or peer.link is None:
                self._await(peer, now, timeout)
            elif answered_at <= (voter_ping_before if peer.slots else ping_before):
                self.ping(peer)
        if (primary := view.myself.primary) and primary.failed:
            # Its answer tells whether it still serves.
            self.ping(primary)
        if now - self._last_random_ping >= RANDOM_PING_PERIOD:
            self._last_random_ping = now
            idle = [peer for peer in self._sample(5) if peer.connected and not peer.ping_sent]
            if idle:
                self.ping(min(idle, key=lambda peer: peer.pong_received))
        self.tell_progress()
        if newcomers := self._membership.newcomers:
            self._membership.newcomers = []
            self._outbox.after_save(lambda: self.announce(view.peers, about=newcomers))

    def tell_progress(self) -> None:
        """By this a replica without a ticket knows, when its primary dies, whether it was close behind."""
        replicas = self._view.myself.replicas
        if replicas and not self._env.options.sync and (offset := self._env.data.offset) != self._told_offset:
            self._told_offset = offset
            for replica in replicas:
                self._tell_position(replica.link if replica.connected else replica.inbound)

    def _tell_position(self, link: Link | None) -> None:
        """Goes before every heartbeat within a shard, so that it is never older than the offset."""
        peer, view = link.member if link else None, self._view
        if peer is None or peer.is_slotkeeper is False or self._outbox.traits & Trait.LOADING:
            return
        if view.my_primary in (peer, peer.primary) or peer.shard == view.myself.shard:
            self._outbox.send(link, Holding(self._env.data.position))

    def tell_external(self, link: Link | None) -> None:
        """Once a link and a change. A message of its own, since Redis logs every unknown extension."""
        external = self._env.options.external
        if link is None or link.told_external == external or not link.open:
            return
        # A node drops what a stranger says, so this waits until the two have met.
        if (peer := link.member) and (peer.handshake or peer.is_slotkeeper is False):
            return
        link.told_external = external
        self._outbox.send(link, Exposed(external))

    def _excuse_own_stall(self, now: int) -> None:
        """Time in which this node was not listening does not count against the others."""
        stall, self._last_tick = now - self._last_tick - TICK, now
        if stall > 2 * TICK:
            for peer in self._view.peers:
                if peer.ping_sent:
                    peer.ping_sent = min(now, peer.ping_sent + stall)

    def _await(self, peer: Member, now: int, timeout: int) -> None:
        if peer.handshake and now - peer.created_at > max(timeout, SHORTEST_HANDSHAKE):
            self._membership.remove(peer)
            return
        peer.ping_sent = peer.ping_sent or now
        silence = now - max(peer.ping_sent, peer.last_word)
        if silence > timeout:
            self._failure.suspect(peer)
        link = peer.link
        # The fault may be this connection's alone.
        patience = max(timeout // 2, SHORTEST_LINK_LIFE)
        if link and now - max(link.created_at, peer.ping_sent) > patience * (1 if silence > patience else 2):
            self._outbox.close(link)
        if peer.link is None and now >= peer.next_dial:
            peer.next_dial = now + (SLOW_REDIAL if peer.troubled or peer.lost else 0)
            self._outbox.dial(peer)

    def link_lost(self, link: Link, member: Member, *, refused: bool) -> None:
        now = self._env.clock()
        member.ping_sent = member.ping_sent or now
        if link.verified:
            member.hung_up_at = now
        if refused:
            member.refused = member.hung_up_at != 0
        elif now - member.hung_up_at < QUICK_REDIAL_WINDOW and member.next_dial <= now:
            member.next_dial = now if link.verified else now + QUICK_REDIAL_WINDOW
            self._outbox.dial(member)

    def ping(self, peer: Member) -> None:
        link = peer.link
        if link is None or not link.open or link.pinged_at:
            return
        link.pinged_at = self._env.clock()
        peer.ping_sent = peer.ping_sent or link.pinged_at
        kind = Meet if peer.handshake else Ping
        self._tell_position(link)
        self.tell_external(link)
        self._outbox.send(link, self._heartbeat(kind, self._rumours(everyone=peer.handshake), peer))

    def answer(self, link: Link, *, everyone: bool = False) -> None:
        self._tell_position(link)
        # The pong that answers MEET must be the first that its receiver hears of this node.
        if not everyone:
            self.tell_external(link)
        self._outbox.send(link, self._heartbeat(Pong, self._rumours(everyone=everyone), link.member))
        self.tell_external(link)

    def announce(self, audience: Iterable[Member], about: Iterable[Member] = ()) -> None:
        """Tells news at once: this node's header, its suspects, and the members in `about`."""
        view, audience = self._view, list(audience)
        for peer in audience:
            self._tell_position(peer.link)
            self.tell_external(peer.link)
        subjects = [member for member in (*view.troubled, *about) if member.id in view.members]
        rumours = [member.rumour() for member in subjects]
        for _, run in groupby(audience, key=_dialect):
            alike = list(run)
            self._outbox.broadcast(alike, self._heartbeat(Pong, rumours, alike[0]))

    def _heartbeat(self, kind: type[Heartbeat], rumours: list[Rumour], peer: Member | None) -> Heartbeat:
        reads_shard_id, reads_bans = _dialect(peer)
        # From the saved claim, like the header: Valkey follows an empty primary that names its shard.
        shard_id = self._outbox.claim.shard_id if reads_shard_id else ""
        return kind(
            rumours, self._env.options.hostname, shard_id, self._membership.bans() if reads_bans else ()
        )

    def report_suspects(self) -> None:
        """Sends fresh suspicions to those who will count them: the suspect's shard, or else the voters."""
        suspects, self._failure.unreported = self._failure.unreported, []
        if not self._view.myself.slots:
            return
        audience: dict[Member, None] = {}
        for suspect in suspects:
            shard = [suspect.primary] if suspect.primary else suspect.replicas
            nearest = [member for member in shard if member.is_slotkeeper and member.connected]
            audience.update(dict.fromkeys(nearest or (self._view.voters if suspect.slots else ())))
        self.announce(audience)

    def on_pong(self, link: Link, peer: Member) -> None:
        new_link, link.verified = not link.verified, True
        peer.pong_received = self._env.clock()
        peer.reached_at = max(peer.reached_at, link.pinged_at)
        peer.ping_sent = link.pinged_at = peer.hung_up_at = 0
        peer.refused = False
        self._failure.answered(peer, new_link=new_link)

    def absorb(self, teller: Member, gossip: list[Rumour], *, introduction: bool) -> None:
        view = self._view
        members, myself = view.members, view.myself
        hearsay_until = self._env.clock() + CLOCK_SKEW if len(members) > SMALL_CLUSTER else 0
        for rumour in gossip:
            member = members.get(rumour.node_id)
            if member is None:
                if (added := self._membership.hear_of(rumour, teller)) and introduction:
                    self._membership.newcomers.append(added)
            elif member is myself or member is teller:
                continue
            elif rumour.flags & _TROUBLE:
                if teller.slots:
                    self._failure.report(teller, member)
            elif member.ping_sent or member.reports:
                member.reports.pop(teller, None)
                if (member.suspected or member.lost) and _is_better_address(rumour, member):
                    self._membership.relocate(member, rumour.address)
            elif member.pong_received < (seen := rumour.pong_received * 1000) <= hearsay_until:
                member.pong_received = member.reached_at = seen

    def _rumours(self, *, everyone: bool) -> list[Rumour]:
        """About a tenth of the members, and every one in trouble."""
        view = self._view
        chosen = view.peers if everyone else self._sample(max(3, len(view.members) // 10))
        rumours = [
            peer.rumour()
            for peer in chosen
            if not (peer.suspected or peer.failed_at or peer.handshake or peer.lost)
            and (peer.link or peer.slots)
        ]
        if view.troubled:
            rumours += [peer.rumour() for peer in view.troubled]
        return rumours

    def _sample(self, count: int) -> list[Member]:
        """A run from a random place. Members list each other in different orders, so runs mix well."""
        peers = self._view.peers
        if count >= len(peers):
            return peers
        start = int(self._env.random.random() * len(peers))
        return peers[start : start + count] + peers[: max(0, start + count - len(peers))]


def _dialect(peer: Member | None) -> tuple[bool, bool]:
    """Whether it is to be told this shard's ID, and the bans. Slotkeeper has verdicts in place of those."""
    if peer and peer.is_slotkeeper:
        return True, False
    later_redis = bool(peer and peer.declared_shard_id)
    return later_redis, later_redis


def _is_better_address(rumour: Rumour, member: Member) -> bool:
    """The teller must have heard from the member there, and later than this node did anywhere."""
    usable = not rumour.flags & Flag.NO_ADDRESS and rumour.address.ip and rumour.address != member.address
    return bool(usable) and rumour.pong_received * 1000 > member.pong_received
