"""A primary's in-sync set: which replicas a reply must wait for.

Make one on becoming a primary, from the last roster in the data. Tell it of every acknowledgement
(`acknowledge`), of progress on the primary's own disk (`saved`), of closed links (`disconnect`) and of
witnesses' answers (`revoked`). Call `tick` often, and ask the witnesses to revoke what it returns. It puts
rosters into the stream through `publish`. A reply may leave once `stable` has reached its offset.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

from slotkeeper_node.replication.tickets import Roster, Ticket


@dataclass(slots=True)
class _Progress:
    """How one replica keeps up: it has owed an acknowledgement of `owed` ever since `since`."""

    acknowledged: int = 0
    owed: int = 0
    since: int | None = None
    prompt: bool = False
    late: bool = False


@dataclass(slots=True)
class _Holding:
    """A ticket that its member may be able to use."""

    # The member gives the ticket up by applying the stream as far as this offset.
    replaced_at: int | None = None
    revoking: bool = False
    revoked_by: set[str] = field(default_factory=set)


class InSyncSet:
    def __init__(
        self,
        me: str,
        inherited: Roster,
        publish: Callable[[Roster], int],
        *,
        term: int = 0,
        patience: int = 1000,
        min_copies: int = 1,
    ) -> None:
        """`publish` appends a roster to the stream and returns its end. Times are in milliseconds."""
        self.term = max(term, inherited.term)
        self.patience = patience
        self.min_copies = min_copies
        self.stable = 0
        self._publish = publish
        self._saved = 0
        tickets = (*inherited.granted, *inherited.others)
        self._serial = max((ticket.serial for ticket in tickets), default=0)
        # A revocation may not have reached the roster before a crash, so inherited tickets are all replaced.
        self._inherited = frozenset(tickets)
        self._held = {ticket: _Holding() for ticket in tickets if ticket.member != me}
        self._granted = {ticket.member: ticket for ticket in inherited.granted if ticket.member != me}
        # Tickets wait here, with the offset of their announcement, until every possible successor knows them.
        self._announced: dict[Ticket, int] = {}
        self._progress = {ticket.member: _Progress() for ticket in self._held}
        self._publish_roster()

    @property
    def members(self) -> set[str]:
        """The replicas that replies wait for."""
        return {ticket.member for ticket in self._held}

    @property
    def electable(self) -> set[str]:
        """The members that keep up and hold a ticket which nobody is revoking."""
        return {
            member
            for member, ticket in self._granted.items()
            if self._progress[member].prompt and self._is_sound(ticket)
        }

    @property
    def has_enough_copies(self) -> bool:
        return 1 + sum(not self._progress[member].late for member in self.members) >= self.min_copies

    def saved(self, offset: int) -> None:
        self._saved = offset
        self._advance()

    def acknowledge(self, member: str, offset: int) -> None:
        if member not in self._progress:
            self._progress[member] = _Progress()
        self._progress[member].acknowledged = offset
        self._retire(
            [
                ticket
                for ticket, holding in self._held.items()
                if holding.replaced_at is not None
                and ticket.member == member
                and offset >= holding.replaced_at
            ]
        )

    def disconnect(self, member: str) -> None:
        if member in self.members:
            self._progress[member] = _Progress(late=True)
        else:
            self._progress.pop(member, None)
        self._announced = {ticket: at for ticket, at in self._announced.items() if ticket.member != member}

    def revoked(self, witness: str, member: str, serial: int) -> None:
        for ticket, holding in list(self._held.items()):
            if (ticket.member, ticket.serial) == (member, serial):
                holding.revoked_by.add(witness)
                if ticket.is_revoked_by(holding.revoked_by):
                    self._retire([ticket])

    def forget(self, member: str) -> None:
        """Stops waiting for a member without asking anyone: it has been removed from the cluster."""
        self.disconnect(member)
        self._retire([ticket for ticket in self._held if ticket.member == member])

    def tick(self, now: int, written: int, voters: frozenset[str]) -> list[Ticket]:
        """`now` is Unix time and `written` the end of the stream. Returns the tickets to revoke."""
        for member, progress in list(self._progress.items()):
            self._judge(progress, now, written)
            if progress.late:
                self._start_revoking(member)
            elif progress.prompt and voters and self._needs_ticket(member, voters):
                self._announce(member, now, voters)
        self._advance()
        return [ticket for ticket, holding in self._held.items() if holding.revoking]

    def _judge(self, progress: _Progress, now: int, written: int) -> None:
        overdue = progress.since is not None and now - progress.since > self.patience
        if progress.since is None:
            progress.owed, progress.since = max(written, 1), now
        elif progress.acknowledged >= progress.owed:
            progress.prompt, progress.late = not overdue, False
            progress.owed, progress.since = written, now
        elif overdue:
            progress.prompt, progress.late = False, True

    def _start_revoking(self, member: str) -> None:
        staying = {ticket.member for ticket, holding in self._held.items() if not holding.revoking}
        # Dropping below the minimum would release no reply, and would cost the shard a successor.
        if 1 + len(staying - {member}) >= self.min_copies:
            for ticket, holding in self._held.items():
                holding.revoking |= ticket.member == member

    def _needs_ticket(self, member: str, voters: frozenset[str]) -> bool:
        if any(ticket.member == member for ticket in self._announced):
            return False
        current = self._granted.get(member)
        if current is None or current.witnesses != voters or not self._is_sound(current):
            return True
        # An inherited ticket that was never granted is cleared away by granting a newer one.
        return any(
            ticket.member == member and ticket != current and holding.replaced_at is None
            for ticket, holding in self._held.items()
        )

    def _is_sound(self, ticket: Ticket) -> bool:
        return ticket not in self._inherited and not self._held[ticket].revoking

    def _announce(self, member: str, now: int, voters: frozenset[str]) -> None:
        # The clock keeps a member's serials rising when it moves to another shard.
        self._serial = max(self._serial + 1, now)
        ticket = Ticket(member, self._serial, voters)
        self._announced[ticket] = 0
        self._announced[ticket] = self._publish_roster()

    def _grant(self, ticket: Ticket) -> None:
        del self._announced[ticket]
        replaced = [holding for old, holding in self._held.items() if old.member == ticket.member]
        self._held[ticket] = _Holding()
        self._granted[ticket.member] = ticket
        offset = self._publish_roster()
        for holding in replaced:
            holding.replaced_at = offset

    def _retire(self, tickets: list[Ticket]) -> None:
        for ticket in tickets:
            del self._held[ticket]
            if self._granted.get(ticket.member) == ticket:
                del self._granted[ticket.member]
        if tickets:
            self._publish_roster()
        self._advance()

    def _advance(self) -> None:
        members = self.members
        everywhere = min([self._saved, *(self._progress[member].acknowledged for member in members)])
        if 1 + len(members) >= self.min_copies:
            self.stable = max(self.stable, everywhere)
        for ticket in [ticket for ticket, offset in self._announced.items() if offset <= everywhere]:
            self._grant(ticket)

    def _publish_roster(self) -> int:
        granted = tuple(self._granted.values())
        others = tuple(ticket for ticket in (*self._held, *self._announced) if ticket not in granted)
        return self._publish(Roster(self.term, granted, others))
