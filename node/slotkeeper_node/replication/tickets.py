"""Tickets: who may succeed a primary under `durability sync`.

A replica stands for election only with a ticket, and its primary acknowledges no write that a ticket
holder lacks. A ticket ends in one of two ways, and its witnesses see to it that it is never both: its
holder is elected with it, or its primary has it revoked.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self


@dataclass(frozen=True, slots=True)
class Ticket:
    member: str
    serial: int
    # The voters at the time of issue. Fixing them keeps the quorums overlapping while the cluster scales.
    witnesses: frozenset[str]

    def elects(self, voters: Iterable[str]) -> bool:
        return 2 * len(self.witnesses.intersection(voters)) > len(self.witnesses)

    def is_revoked_by(self, witnesses: Iterable[str]) -> bool:
        """Whether the other witnesses are too few to elect. Half is enough, so a tie cannot block both."""
        return not self.elects(self.witnesses.difference(witnesses))


@dataclass(frozen=True, slots=True)
class WitnessRecord:
    """What a witness has promised about one member. It must be on disk before the answer is sent."""

    revoked: int = 0
    voted_serial: int = 0
    voted_epoch: int = 0

    def vote(self, serial: int, epoch: int) -> Self | None:
        """The record after a vote for the holder of ticket `serial`, or None to refuse the vote."""
        if serial <= self.revoked:
            return None
        return replace(
            self, voted_serial=max(self.voted_serial, serial), voted_epoch=max(self.voted_epoch, epoch)
        )

    def revoke(self, serial: int, term: int) -> Self | None:
        """The record after a revocation by the primary elected in `term`, or None to refuse it."""
        # A vote binds against the primary that it would depose, not against a later winner.
        if self.voted_serial >= serial and self.voted_epoch > term:
            return None
        return replace(self, revoked=max(self.revoked, serial))


@dataclass(frozen=True, slots=True)
class Roster:
    """A shard's tickets. It travels in the stream, so whoever has it has every earlier write too."""

    # The epoch in which the primary was elected.
    term: int = 0
    granted: tuple[Ticket, ...] = ()
    # Tickets about to be granted, or not yet given up. A successor must reckon with these as well.
    others: tuple[Ticket, ...] = ()

    def ticket_of(self, member: str) -> Ticket | None:
        return next((ticket for ticket in self.granted if ticket.member == member), None)

    def withdrawn(self, term: int = 0) -> Self:
        """Grants nothing, and still lists every ticket: a replica that is cut off keeps its own."""
        return replace(self, term=max(term, self.term), granted=(), others=(*self.granted, *self.others))

    def encode(self) -> bytes:
        lists = (
            [(ticket.member, ticket.serial, sorted(ticket.witnesses)) for ticket in tickets]
            for tickets in (self.granted, self.others)
        )
        return json.dumps([self.term, *lists], separators=(",", ":")).encode()

    @classmethod
    def decode(cls, data: bytes) -> Self:
        """Raises ValueError unless `encode` made the data."""
        try:
            term, granted, others = json.loads(data)
            return cls(int(term), _tickets(granted), _tickets(others))
        except (TypeError, OverflowError, RecursionError) as error:
            raise ValueError(f"malformed roster: {error}") from None


def _tickets(rows: Iterable[tuple[str, int, list[str]]]) -> tuple[Ticket, ...]:
    return tuple(
        Ticket(str(member), int(serial), frozenset(map(str, witnesses))) for member, serial, witnesses in rows
    )
