from itertools import combinations

import pytest

from slotkeeper_node.replication.insync import InSyncSet
from slotkeeper_node.replication.tickets import Roster, Ticket, WitnessRecord

VOTERS = frozenset("abc")


class Primary:
    """A stream of numbered entries, all on disk at once, around an in-sync set."""

    def __init__(self, inherited=None, **options):
        self.rosters, self.offset, self.now = [], 0, 0
        self.set = InSyncSet("me", inherited or Roster(), self._publish, patience=1000, **options)

    def _publish(self, roster):
        self.rosters.append(roster)
        self.offset += 1
        return self.offset

    def write(self):
        self.offset += 1
        self.set.saved(self.offset)
        return self.offset

    def run(self, milliseconds, *answering, voters=VOTERS):
        for _ in range(milliseconds // 100):
            self.now += 100
            self.set.saved(self.offset)
            for member in answering:
                self.set.acknowledge(member, self.offset)
            doomed = self.set.tick(self.now, self.offset, voters)
        return doomed


@pytest.mark.parametrize("size", range(1, 7))
def test_any_full_set_of_answers_either_elects_or_revokes_and_never_both(size):
    ticket = Ticket("r", 1, frozenset("abcdef"[:size]))
    for count in range(size + 1):
        for voted in combinations(ticket.witnesses, count):
            assert ticket.elects(voted) != ticket.is_revoked_by(ticket.witnesses - set(voted))


def test_a_witness_never_grants_both_a_vote_and_a_revocation():
    assert WitnessRecord().revoke(5, term=1).vote(5, epoch=2) is None
    assert WitnessRecord().vote(5, epoch=2).revoke(5, term=1) is None


def test_a_witness_lets_a_newer_ticket_stand_and_a_later_winner_revoke():
    assert WitnessRecord().revoke(5, term=1).vote(6, epoch=2)
    assert WitnessRecord().vote(5, epoch=2).revoke(5, term=3)


def test_a_write_waits_for_every_member():
    primary = Primary()
    primary.run(500, "r", "s")
    assert primary.set.electable == {"r", "s"}
    offset = primary.write()
    primary.set.acknowledge("r", offset)
    assert primary.set.stable < offset
    primary.set.acknowledge("s", offset)
    assert primary.set.stable == offset


def test_a_silent_member_is_waited_for_until_a_quorum_has_revoked_its_ticket():
    primary = Primary()
    primary.run(500, "r")
    offset = primary.write()
    assert primary.run(900) == []
    [ticket] = primary.run(5000)
    for witness in ("a", "a", "stranger"):
        primary.set.revoked(witness, "r", ticket.serial)
    assert primary.set.stable < offset
    primary.set.revoked("b", "r", ticket.serial)
    assert primary.set.stable == offset
    assert primary.rosters[-1] == Roster()


def test_no_ticket_is_granted_before_every_holder_knows_of_it():
    primary = Primary()
    primary.run(500, "r")
    primary.run(500, "s")
    assert primary.rosters[-1].ticket_of("s") is None
    primary.run(100, "r", "s")
    assert primary.rosters[-1].ticket_of("s")


def test_tickets_follow_the_voters():
    primary = Primary()
    primary.run(500, "r")
    primary.run(500, "r", voters=frozenset("abcde"))
    assert [ticket.witnesses for ticket in primary.rosters[-1].granted] == [frozenset("abcde")]
    assert primary.rosters[-1].others == ()


def test_a_successor_waits_even_for_a_ticket_that_was_only_announced():
    primary = Primary(Roster(1, (Ticket("me", 1, VOTERS),), (Ticket("s", 2, VOTERS),)), term=2)
    assert primary.write() > primary.set.stable
    assert primary.rosters == [Roster(2, (), (Ticket("s", 2, VOTERS),))]


def test_the_minimum_of_copies_is_never_undercut():
    primary = Primary(min_copies=2)
    assert primary.write() > primary.set.stable
    primary.run(500, "r")
    assert primary.set.has_enough_copies
    offset = primary.write()
    assert primary.run(5000) == []
    assert not primary.set.has_enough_copies
    assert primary.set.stable < offset


def test_a_roster_survives_its_encoding_and_nonsense_is_refused():
    roster = Roster(3, (Ticket("r", 1, VOTERS),), (Ticket("s", 2, frozenset()),))
    assert Roster.decode(roster.encode()) == roster
    for nonsense in (b"", b"7", b"[1, 2, 3]", b"[1e999, [], []]"):
        with pytest.raises(ValueError, match=r"malformed|Expecting"):
            Roster.decode(nonsense)


def test_an_inherited_ticket_is_replaced_because_it_may_have_been_revoked():
    old = Ticket("r", 1, VOTERS)
    primary = Primary(Roster(1, (old,), ()))
    primary.run(1000, "r")
    [new] = primary.rosters[-1].granted
    assert (new.member, new.serial > old.serial, primary.set.electable) == ("r", True, {"r"})
