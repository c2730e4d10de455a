"""Everything that leaves the core, and the rule that a promise is on disk before it is spoken."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from slotkeeper_node.cluster.environment import Environment
from slotkeeper_node.cluster.member import Link, Member
from slotkeeper_node.cluster.messages import Address, Body, Flag, Header, Message, Stamp, Trait
from slotkeeper_node.cluster.view import View


class Dial(NamedTuple):
    link: Link
    address: Address


class Send(NamedTuple):
    link: Link
    message: Message


class Close(NamedTuple):
    link: Link


Effect = Dial | Send | Close


class Claim(NamedTuple):
    """What this node says of its own place in the cluster."""

    primary: str | None
    config_epoch: int
    slots: int
    shard: int
    term: int
    shard_id: str


class Outbox:
    """Headers carry the last claim that was saved, so heartbeats never wait for the disk."""

    def __init__(self, view: View, env: Environment) -> None:
        self._view = view
        self._env = env
        self.effects: list[Effect] = []
        self.traits = Trait.CANDID
        self.paused = False
        self.claim = self._saving_claim = self._present_claim()
        # The holders that a restart would find on disk, whether or not a save under way got there.
        self.saved_holders = self._saving_holders = frozenset(view.holders)
        self._after_this_save: list[Callable[[], object]] | None = None
        self._after_next_save: list[Callable[[], object]] = []

    def header(self) -> Header:
        view, claim, options = self._view, self.claim, self._env.options
        traits = self.traits | Trait.SYNC if options.sync else self.traits
        if options.external:
            traits |= Trait.EXPOSED
        if claim.primary and view.myself.is_primary:
            traits |= Trait.STANDING
        flags = Flag.MYSELF | (Flag.REPLICA if claim.primary else Flag.PRIMARY)
        return Header(
            view.myself.id,
            options.announced,
            flags | Flag.NO_FAILOVER if options.no_failover else flags,
            claim.primary,
            view.current_epoch,
            claim.config_epoch,
            claim.slots,
            self._env.data.offset,
            view.cluster_ok,
            Stamp(traits, claim.shard, claim.term),
            self.paused,
        )

    def send(self, link: Link | None, body: Body, header: Header | None = None) -> None:
        if link and link.open:
            self.effects.append(Send(link, Message(header or self.header(), body)))

    def broadcast(self, members: Iterable[Member], body: Body, header: Header | None = None) -> None:
        message = Message(header or self.header(), body)
        for member in members:
            if (link := member.link) and link.open and not member.handshake:
                self.effects.append(Send(link, message))

    def dial(self, member: Member) -> None:
        member.link = Link(self._env.clock(), inbound=False, member=member)
        self.effects.append(Dial(member.link, member.address))

    def close(self, link: Link | None) -> None:
        if link and not link.closed:
            detach(link)
            self.effects.append(Close(link))

    def after_save(self, action: Callable[[], object]) -> None:
        """Runs `action` once the view, as it is now, is on disk."""
        if self._view.unsaved:
            self._after_next_save.append(action)
        elif self._after_this_save is not None:
            self._after_this_save.append(action)
        else:
            action()

    @property
    def save_wanted(self) -> bool:
        return self._view.unsaved and self._after_this_save is None

    @property
    def save_awaited(self) -> bool:
        return bool(self._after_next_save)

    def begin_save(self) -> None:
        self._view.unsaved = False
        self._saving_claim, self._saving_holders = self._present_claim(), frozenset(self._view.holders)
        self.saved_holders &= self._saving_holders
        self._after_this_save, self._after_next_save = self._after_next_save, []

    def finish_save(self) -> None:
        actions, self._after_this_save = self._after_this_save or [], None
        self.claim, self.saved_holders = self._saving_claim, self._saving_holders
        for action in actions:
            action()

    def abandon_save(self) -> None:
        self._after_next_save[:0] = self._after_this_save or []
        self._after_this_save = None
        self._view.unsaved = True

    def restate(self) -> None:
        """Speaks of the present claim without waiting. For a reset, which leaves no promise to keep."""
        self.claim = self._saving_claim = self._present_claim()

    def _present_claim(self) -> Claim:
        view = self._view
        myself, head = view.myself, view.my_primary
        primary = None if head is myself else head.id
        return Claim(
            primary, head.config_epoch, view.claimed_by(head), myself.shard, myself.term, myself.shard_id
        )


def detach(link: Link) -> None:
    link.open, link.closed = False, True
    if member := link.member:
        if member.link is link:
            member.link = None
        elif member.inbound is link:
            member.inbound = None
