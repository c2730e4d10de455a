"""Looks after one primary: keeps in touch with its group, mends strays, and starts failovers."""

from collections.abc import Callable

from slotkeeper_node.sentinel.addresses import Address
from slotkeeper_node.sentinel.context import Context
from slotkeeper_node.sentinel.election import cast_vote
from slotkeeper_node.sentinel.failover import Ending, Failover, Stage
from slotkeeper_node.sentinel.group import Group
from slotkeeper_node.sentinel.health import judge_instances, judge_primary, primary_is_sound
from slotkeeper_node.sentinel.instances import DataNode, Peer, Ties, Vote
from slotkeeper_node.sentinel.messages import PRIMARY, Hello, Report
from slotkeeper_node.sentinel.options import PrimaryOptions
from slotkeeper_node.sentinel.outbox import MINOR, NOTABLE

_URGENT_REPORT_PERIOD = 1000
_RETRY_DELAYS = (100, 1000)
_HELLOS_BEFORE_DEMOTION = 4


class Monitor:
    def __init__(
        self, context: Context, name: str, address: Address, quorum: int, on_hello: Callable[[str], None]
    ) -> None:
        options = PrimaryOptions(
            quorum, context.timings.default_down_after, context.timings.default_failover_timeout
        )
        self.group = Group(name, address, Ties(context, options, self._reported, on_hello, self._answered))
        self.failover: Failover | None = None
        self._context = context
        self._next_attempt = 0

    @property
    def address(self) -> Address:
        """Where clients should write. During a failover this changes before the group's primary does."""
        return ((self.failover and self.failover.promoted) or self.group.primary).address

    def tick(self, now: int) -> None:
        group = self.group
        for instance in group:
            instance.tick(now)
        for node in group.data_nodes:
            node.ask_for_report(unless_asked_within=self._report_period(node))
        if self._context.tilted_at is None:
            judge_instances(group, now)
            judge_primary(group, now)
            # Only on a tick: ticks come at random times, so one sentinel stands before the others.
            if group.agreed_down_since is not None and self.failover is None and now >= self._next_attempt:
                self.start_failover(forced=False)
        self.advance()

    def advance(self) -> None:
        """Acts on what has just been learnt."""
        group, now = self.group, self._context.clock()
        if self._context.tilted_at is None:
            if self.failover and (ending := self.failover.advance()):
                self._end_failover(ending)
            electing = self.failover and self.failover.stage is Stage.ELECTION and not self.failover.forced
            if electing or group.primary.is_down:
                for peer in group.peers.values():
                    peer.ask(group.primary.address, self.failover.epoch if self.failover and electing else 0)
        for instance in group:
            if now >= instance.hello_due:
                instance.publish(self._hello, now)

    def start_failover(self, *, forced: bool) -> None:
        self._stand_back()
        self.failover = Failover(self.group, forced=forced)

    def vote(self, candidate: str, epoch: int) -> Vote:
        if cast_vote(self.group, candidate, epoch):
            self._stand_back()
        return self.group.vote

    def adopt(self, hello: Hello, sender: Peer) -> None:
        """Takes over a newer configuration."""
        group = self.group
        group.config_epoch = hello.config_epoch
        self._context.outbox.save()
        if self.failover and (self.failover.promoted or self.failover.epoch <= hello.config_epoch):
            self.failover = None
        if not self._context.names.same(hello.primary, group.primary.address):
            group.announce("+config-update-from", sender)
            group.tell_clients("observer", hello.primary)
            self._switch(hello.primary)

    def reset(self) -> None:
        """Forgets the replicas and the other sentinels. Those that still exist are found again."""
        if self.failover and self.failover.promoted:
            self._switch(self.address)
        self.failover, self._next_attempt = None, 0
        self.group.forget_members()
        self.group.announce("+reset-master", self.group.primary)

    def _stand_back(self) -> None:
        """Leaves an attempt, ours or another's, the time to finish."""
        delay = 2 * self.group.options.failover_timeout + self._context.random.randint(*_RETRY_DELAYS)
        self._next_attempt = self._context.clock() + delay

    def _end_failover(self, ending: Ending) -> None:
        if ending is Ending.COMPLETE:
            self._switch(self.address)
        elif ending is Ending.UNDECIDED:
            self._next_attempt = self._context.clock() + self._context.random.randint(*_RETRY_DELAYS)
        self.failover = None

    def _switch(self, address: Address) -> None:
        group, announced = self.group, self._context.names.announced
        group.announce(
            "+switch-master", None, group.name, *announced(group.primary.address), *announced(address)
        )
        group.move_primary(address)
        self.failover, self._next_attempt = None, 0

    def _hello(self, local_host: str) -> Hello:
        context, group = self._context, self.group
        me = Address(context.options.announce_ip or local_host, context.options.announce_port or context.port)
        primary = context.names.announced(self.address)
        return Hello(me, context.my_id, context.epoch, group.name, primary, group.config_epoch)

    def _report_period(self, node: DataNode) -> int:
        group, usual = self.group, self._context.timings.info_period
        if node is group.primary:
            urgent = node.report.role != PRIMARY
        else:
            urgent = (
                bool(self.failover) or group.primary.is_down or not node.report.link_up or self._strays(node)
            )
        return min(usual, _URGENT_REPORT_PERIOD) if urgent else usual

    def _strays(self, node: DataNode) -> bool:
        follows = node.report.follows
        return follows is None or not self._context.names.same(follows, self.group.primary.address)

    def _answered(self) -> None:
        if self._context.tilted_at is None:
            judge_primary(self.group, self._context.clock())
            if self.failover:
                self.advance()

    def _reported(self, node: DataNode, before: Report) -> None:
        group, report = self.group, node.report
        if before.run_id not in ("", report.run_id):
            node.rebooted_at = self._context.clock()
            group.announce("+reboot", node, level=NOTABLE)
        if report.role != before.role:
            event = "+role-change" if report.role == group.kind_of(node) else "-role-change"
            group.announce(event, node, f"new reported role is {report.role}", level=MINOR)
        if node is group.primary:
            self._discover(report.replicas)
        if self.failover:
            self.advance()
        elif node is not group.primary and self._context.tilted_at is None and self._strays(node):
            self._mend(node)

    def _discover(self, addresses: list[Address]) -> None:
        group, names = self.group, self._context.names
        for address in addresses:
            if names.is_pending(address.host):
                group.primary.ask_again_soon()
            elif names.is_usable(address.host) and (node := group.add_replica(address)):
                group.announce("+slave", node, level=NOTABLE)

    def _mend(self, node: DataNode) -> None:
        """Points a stray at the primary, after long enough to hear of a failover that would explain it."""
        group, now, follows = self.group, self._context.clock(), node.report.follows
        if follows is None:
            event, since = "+convert-to-slave", node.role_since
            wait = _HELLOS_BEFORE_DEMOTION * self._context.timings.publish_period
        elif self._context.names.is_pending(follows.host):
            return
        else:
            event, since, wait = "+fix-slave-config", node.follows_since, group.options.failover_timeout
        settled = not node.is_down and now - max(since, node.steady_since) > wait
        if settled and primary_is_sound(group, now) and node.can_reconfigure:
            node.follow(group.primary.address)
            # If it refuses, it is asked again after the same wait and not in a loop.
            node.steady_since = now
            group.announce(event, node, level=NOTABLE)
