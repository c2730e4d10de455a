"""The processes that a sentinel watches: data nodes, and the other sentinels."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from slotkeeper_node.protocol.errors import CommandError, as_text
from slotkeeper_node.sentinel.addresses import Address
from slotkeeper_node.sentinel.context import Context
from slotkeeper_node.sentinel.link import Handler, Link
from slotkeeper_node.sentinel.messages import HELLO_CHANNEL, PRIMARY, PULSE_SECTION, Hello, Report
from slotkeeper_node.sentinel.options import PrimaryOptions

_SIGNS_OF_LIFE = ("PONG", "LOADING", "MASTERDOWN")
# In periods of down-after-milliseconds. A command that never ends must cause a failover after all.
_LONGEST_STALL = 100


@dataclass
class Ties:
    """What an instance needs of the monitor that it belongs to."""

    context: Context
    options: PrimaryOptions
    on_report: Callable[["DataNode", Report], None]
    """Also given the report before this one."""
    on_hello: Callable[[str], None]
    on_answer: Callable[[], None]
    renamed: dict[str, str] = field(default_factory=dict)
    """The names that the instances know commands by, keyed in upper case."""


class Instance:
    def __init__(self, ties: Ties, address: Address) -> None:
        now = ties.context.clock()
        self.address = address
        self.link = Link(ties.context, address, self._greet)
        self.silent_since: int | None = now
        self.ponged_at = self.alive_at = self.steady_since = now
        self.down_since: int | None = None
        self.hello_due = now
        self._ties = ties
        self._context = ties.context
        self._pinged_at = now

    @property
    def is_down(self) -> bool:
        return self.down_since is not None

    @property
    def is_connected(self) -> bool:
        return self.link.is_up

    def tick(self, now: int) -> None:
        timings, down_after = self._context.timings, self._ties.options.down_after_milliseconds
        if not self.link.is_up:
            self.silent_since = now if self.silent_since is None else self.silent_since
            self._reconnect(self.link, now)
        elif now - self._pinged_at >= min(timings.ping_period, down_after):
            self._ping()
            # A connection can die with no word from the other end.
            unheard = min(self.silence(now), now - self.link.heard_at)
            if unheard > down_after / 2 and self.link.age(now) > timings.min_link_reconnect_period:
                self.link.drop()

    def silence(self, now: int) -> int:
        return 0 if self.silent_since is None else now - self.silent_since

    def send(
        self, command: str, *args: str | int, then: Handler | None = None, link: Link | None = None
    ) -> None:
        (link or self.link).request((self._ties.renamed.get(command, command), *args), then)

    def publish(self, hello: Callable[[str], Hello], now: int) -> None:
        """`hello` is given the address that this instance sees us at."""
        if self.link.can_ask(self._published):
            self.hello_due = now + self._context.timings.publish_period
            self.send("PUBLISH", HELLO_CHANNEL, str(hello(self.link.local_host)), then=self._published)

    def disconnect(self) -> None:
        self.link.drop()

    def _credentials(self) -> tuple[str, str]:
        raise NotImplementedError

    def _reconnect(self, link: Link, now: int) -> None:
        timings, half = self._context.timings, self._ties.options.down_after_milliseconds // 2
        patience = min(max(half, 2 * timings.ping_period), timings.min_link_reconnect_period)
        link.maintain(now, min(timings.ping_period, half), patience)

    def _introduce(self, link: Link, purpose: str) -> None:
        user, password = self._credentials()
        if password:
            self.send("AUTH", *((user, password) if user else (password,)), link=link)
        self.send("CLIENT", "SETNAME", f"sentinel-{self._context.my_id[:8]}-{purpose}", link=link)

    def _greet(self) -> None:
        self._introduce(self.link, "cmd")
        self._ping()
        self.hello_due = self._context.clock()

    def _ping(self) -> None:
        if self.link.can_ask(self._ponged):
            self._pinged_at = self._context.clock()
            self.silent_since = self._pinged_at if self.silent_since is None else self.silent_since
            self.send("PING", then=self._ponged)

    def _ponged(self, reply: object) -> None:
        self.ponged_at = self._context.clock()
        code = reply.code if isinstance(reply, CommandError) else reply
        if code in _SIGNS_OF_LIFE:
            self.alive_at, self.silent_since = self.ponged_at, None

    def _published(self, _reply: object) -> None:
        """Marks the request as under way. Its answer says nothing."""


class DataNode(Instance):
    def __init__(self, ties: Ties, address: Address, role: str) -> None:
        super().__init__(ties, address)
        self.subscription = Link(ties.context, address, self._subscribe, self._pushed)
        self.pulse = Link(ties.context, address, self._ask_for_pulse, self._pulsed, turns_raw=True)
        """Carries a byte now and then while the node is at work on a command that keeps it from answering."""
        self.report = Report(role)
        self.report_text: bytes | None = None
        self.reported_at: int | None = None
        self.role_since = self.follows_since = self.steady_since
        self.rebooted_at: int | None = None
        """Set from when a restart is noticed until the node has loaded its data."""
        self.script_kill_sent = False
        self._asked_at: int | None = None
        self._pulsed_at: int | None = None

    @property
    def is_connected(self) -> bool:
        return self.link.is_up and self.subscription.can_ask(self._subscribed)

    def tick(self, now: int) -> None:
        super().tick(now)
        timings, subscription = self._context.timings, self.subscription
        if not subscription.is_up:
            self._reconnect(subscription, now)
        # Our own hellos should come back on it.
        elif now - subscription.heard_at > 3 * timings.publish_period and (
            subscription.age(now) > timings.min_link_reconnect_period
        ):
            subscription.drop()
        if self.report.has_pulse:
            self._reconnect(self.pulse, now)

    def silence(self, now: int) -> int:
        unanswered = super().silence(now)
        if (
            self._pulsed_at is None
            or unanswered > _LONGEST_STALL * self._ties.options.down_after_milliseconds
        ):
            return unanswered
        return min(unanswered, now - self._pulsed_at)

    def ask_for_report(self, unless_asked_within: int = 0) -> None:
        now = self._context.clock()
        due = self._asked_at is None or now - self._asked_at >= unless_asked_within
        if due and self.link.can_ask(self._reported):
            self._asked_at = now
            self.send("INFO", then=self._reported)

    def forgive_silence(self, now: int) -> None:
        """It was chosen as the primary, so it has answered somebody since this sentinel last tried it."""
        if self.is_down:
            self.disconnect()
        self.down_since = None
        self.silent_since = None if self.silent_since is None else now
        self.link.hurry()
        self.subscription.hurry()

    def ask_again_soon(self) -> None:
        self._asked_at = None

    def follow(self, primary: Address | None) -> None:
        """Makes the node a replica or, with None, a primary. Its clients are dropped, to look anew."""
        self.send("MULTI")
        self.send("SLAVEOF", *(self._context.names.announced(primary) if primary else ("NO", "ONE")))
        self.send("CONFIG", "REWRITE")
        self.send("CLIENT", "KILL", "TYPE", "normal")
        self.send("CLIENT", "KILL", "TYPE", "pubsub")
        self.send("EXEC", then=self._reconfigured)

    @property
    def can_reconfigure(self) -> bool:
        return self.link.can_ask(self._reconfigured)

    def disconnect(self) -> None:
        super().disconnect()
        self.subscription.drop()
        self.pulse.drop()

    def _credentials(self) -> tuple[str, str]:
        return self._ties.options.auth_user, self._ties.options.auth_pass

    def _greet(self) -> None:
        super()._greet()
        self.ask_for_report()

    def _subscribe(self) -> None:
        self._introduce(self.subscription, "pubsub")
        self.send("SUBSCRIBE", HELLO_CHANNEL, then=self._subscribed, link=self.subscription)

    def _subscribed(self, reply: object) -> None:
        if isinstance(reply, CommandError):
            # No hello would ever come on it.
            self.subscription.drop()

    def _ask_for_pulse(self) -> None:
        self._introduce(self.pulse, "pulse")
        self.send("INFO", PULSE_SECTION, then=self._pulse_answered, link=self.pulse)

    def _pulse_answered(self, reply: object) -> None:
        if reply != "OK":
            self.pulse.drop()

    def _pulsed(self, _bytes: object) -> None:
        self._pulsed_at = self._context.clock()

    def _pushed(self, message: object) -> None:
        match message:
            case [b"message", _, bytes(text)]:
                self._ties.on_hello(as_text(text))

    def _ponged(self, reply: object) -> None:
        super()._ponged(reply)
        if reply == "PONG":
            self.rebooted_at, self.script_kill_sent = None, False
        elif (
            isinstance(reply, CommandError)
            and reply.code == "BUSY"
            and super().silence(self.ponged_at) > self._ties.options.down_after_milliseconds
            and not self.script_kill_sent
        ):
            self.script_kill_sent = True
            self.send("SCRIPT", "KILL")

    def _reconfigured(self, _reply: object) -> None:
        self.ask_for_report()

    def _reported(self, reply: object) -> None:
        if not isinstance(reply, bytes) or not (report := Report.parse(as_text(reply))):
            return
        before, now = self.report, self._context.clock()
        if report.role == PRIMARY:
            # A primary does not report these, yet it can be a candidate: a leader may have died promoting it.
            offset = before.offset if report.run_id == before.run_id else 0
            report = replace(report, offset=offset, priority=before.priority, announced=before.announced)
        if report.run_id != before.run_id:
            # It is idle, so it would not show that the node's machine had restarted.
            self.pulse.drop()
        if report.role != before.role:
            self.role_since = now
        if report.follows != before.follows:
            self.follows_since = now
        self.report, self.report_text, self.reported_at = report, reply, now
        self._ties.on_report(self, before)


class Vote(NamedTuple):
    leader: str
    """Empty if it is not known: the file keeps only the epoch."""
    epoch: int


class Peer(Instance):
    """Another sentinel, as far as one primary is concerned."""

    def __init__(self, ties: Ties, address: Address, peer_id: str) -> None:
        super().__init__(ties, address)
        self.id = peer_id
        self.greeted_at = self.answered_at = self.steady_since
        self.sees_primary_down = False
        self.vote = Vote("", 0)
        self.answered_epoch = 0
        """The last election in which it answered our request for its vote, whichever way."""
        self._question: tuple[Address, int] | None = None
        self._asked_at = 0

    def ask(self, primary: Address, election_epoch: int) -> None:
        """Whether it sees the primary down and, unless `election_epoch` is 0, for its vote."""
        now, context = self._context.clock(), self._context
        is_new = self._question != (primary, election_epoch)
        if self.link.can_ask(self._answered) and (is_new or now - self._asked_at >= self._ask_period()):
            self._question, self._asked_at = (primary, election_epoch), now
            ballot = (election_epoch, context.my_id) if election_epoch else (context.epoch, "*")
            where = context.names.announced(primary)
            self.send("SENTINEL", "is-master-down-by-addr", *where, *ballot, then=self._answered)

    def forget_opinion(self) -> None:
        """Also voids the answer to a question that is under way."""
        self.sees_primary_down, self._question = False, None

    def _ask_period(self) -> int:
        # Peers notice a failure up to a ping period apart, so one that disagrees is soon asked again.
        period = self._context.timings.ask_period
        return period if self.sees_primary_down else period // 5

    def _credentials(self) -> tuple[str, str]:
        options = self._context.options
        return (
            (options.sentinel_user, options.sentinel_pass)
            if options.sentinel_pass
            else ("", self._context.own_password)
        )

    def _answered(self, reply: object) -> None:
        match reply:
            case [int(down), bytes(leader), int(epoch)] if self._question:
                self.answered_at, self.sees_primary_down = self._context.clock(), down == 1
                self.answered_epoch = self._question[1]
                if leader != b"*":
                    self.vote = Vote(as_text(leader[:64]), epoch)
                self._ties.on_answer()
