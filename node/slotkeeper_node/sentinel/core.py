"""A sentinel: its monitors, and what it hears from the other sentinels."""

from slotkeeper_node.sentinel.addresses import Address
from slotkeeper_node.sentinel.context import LARGEST_EPOCH, Context
from slotkeeper_node.sentinel.group import Group
from slotkeeper_node.sentinel.instances import Peer, Vote
from slotkeeper_node.sentinel.messages import Hello, is_id
from slotkeeper_node.sentinel.monitor import Monitor
from slotkeeper_node.sentinel.outbox import ALARMING, NOTABLE, Event

_TICK_DELAYS = (50, 100)


class Sentinel:
    def __init__(self, context: Context) -> None:
        self.context = context
        self.monitors: dict[str, Monitor] = {}
        self._ticked_at: int | None = None

    def tick(self) -> int:
        """Returns the milliseconds until the next tick. They vary, which keeps sentinels out of step."""
        now = self.context.clock()
        self._check_for_stall(now)
        for monitor in self.monitors.values():
            monitor.tick(now)
        return self.context.random.randint(*_TICK_DELAYS)

    def saved(self, revision: int) -> None:
        self.context.outbox.saved_revision = revision
        for monitor in self.monitors.values():
            if monitor.failover:
                monitor.advance()

    def add(self, name: str, address: Address, quorum: int) -> Monitor:
        self.monitors[name] = Monitor(self.context, name, address, quorum, self.hear)
        self.context.outbox.save()
        return self.monitors[name]

    def remove(self, name: str) -> None:
        group = self.monitors.pop(name).group
        group.announce("-monitor", group.primary)
        group.forget_members()

    def answer(self, primary: Address, epoch: int, candidate: str) -> tuple[bool, Vote]:
        """Whether that primary looks down and, unless `candidate` is `*`, our vote: save before telling."""
        same = self.context.names.same
        for monitor in self.monitors.values():
            if same(monitor.group.primary.address, primary):
                wants_vote = is_id(candidate) and epoch <= LARGEST_EPOCH
                vote = monitor.vote(candidate, epoch) if wants_vote else Vote("", 0)
                return monitor.group.primary.is_down and self.context.tilted_at is None, vote
        return False, Vote("", 0)

    def hear(self, text: str) -> None:
        hello, names = Hello.parse(text), self.context.names
        if hello is None or hello.sender_id == self.context.my_id or hello.name not in self.monitors:
            return
        # Hellos repeat, so one with a name that is still being looked up can be dropped.
        hosts = (hello.sender.host, hello.primary.host)
        if any(names.is_pending(host) or not names.is_usable(host) for host in hosts):
            return
        monitor = self.monitors[hello.name]
        if (sender := self._meet(monitor.group, hello)) is None:
            return
        sender.greeted_at = self.context.clock()
        monitor.group.raise_epoch(max(hello.epoch, hello.config_epoch))
        if hello.config_epoch > monitor.group.config_epoch:
            monitor.adopt(hello, sender)

    def _meet(self, group: Group, hello: Hello) -> Peer | None:
        same, known = self.context.names.same, group.peers.get(hello.sender_id)
        if known and same(known.address, hello.sender):
            return known
        # One address is one voter: a sentinel that lost its file must not be counted under both its IDs.
        for other in [peer for peer in group.peers.values() if same(peer.address, hello.sender)]:
            group.announce("+sentinel-invalid-addr", other, level=NOTABLE)
            group.remove_peer(other.id)
        peer = group.add_peer(hello.sender, hello.sender_id)
        if known:
            where = f"ip {hello.sender.host} port {hello.sender.port} for {hello.sender_id}"
            group.announce("+sentinel-address-switch", group.primary, where, level=NOTABLE)
        elif peer:
            group.announce("+sentinel", peer, level=NOTABLE)
        return peer

    def _check_for_stall(self, now: int) -> None:
        """After a stall everything looks silent, so for a while the sentinel listens but does not act."""
        context = self.context
        if self._ticked_at is not None and now - self._ticked_at > context.timings.tilt_trigger:
            context.tilted_at = now
            context.outbox.effects.append(Event("+tilt", "#tilt mode entered", ALARMING))
        elif context.tilted_at is not None and now - context.tilted_at >= context.timings.tilt_period:
            context.tilted_at = None
            context.outbox.effects.append(Event("-tilt", "#tilt mode exited", ALARMING))
        self._ticked_at = now
