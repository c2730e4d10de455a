"""Safety rules taken out, one at a time. A simulator that misses one of these proves little by passing."""

from dataclasses import dataclass
from unittest.mock import AsyncMock, patch

from slotkeeper_node.replication.position import Position
from slotkeeper_operator.members import Phase
from slotkeeper_operator.plan.copies import Ranking


@dataclass(frozen=True)
class Mutation:
    #: The kind of run that needs the rule.
    kind: str
    #: What replaces each function, by its dotted name.
    replacements: dict
    #: One that shows the difference, if any is known.
    seed: int | None = None

    def apply(self):
        for name, replacement in self.replacements.items():
            patch(name, replacement).start()


def _holds_by_offset(copy, other):
    ours, theirs = (each.last_write.offset if each.last_write else 0 for each in (copy, other))
    return ours >= theirs


def _forget_position(trail, *_, **__):
    trail._catch_up()
    trail._bookmark = None
    trail._position = (
        Position.at(trail._position.streams[0].stream, 0) if trail._position.streams else Position()
    )


def _rank_by_keys(nodes, _standing):
    return Ranking(tuple(sorted(nodes, key=lambda node: -node.keys)), decided=True)


NODE, PLAN = "slotkeeper_node", "slotkeeper_operator.plan"
ELECTION, VOTING = f"{NODE}.cluster.election.Election", f"{NODE}.cluster.voting.Voting"

MUTATIONS = {
    "positions-name-their-history": Mutation(
        "async", {f"{NODE}.replication.position._holds": _holds_by_offset}, seed=97
    ),
    "positions-survive-a-torn-tail": Mutation(
        "replication", {f"{NODE}.replication.trail.Trail.unaccounted": _forget_position}, seed=5
    ),
    "the-operator-ranks-by-position": Mutation(
        "replication", {f"{PLAN}.copies.rank": _rank_by_keys}, seed=76
    ),
    "haste-needs-evidence": Mutation(
        "async",
        {
            f"{ELECTION}._is_bereaved": lambda _, primary: primary.gone,
            f"{NODE}.cluster.failure.FailureDetector._has_heir": lambda *_: True,
        },
        seed=167,
    ),
    "the-operator-waits-or-asks": Mutation(
        "replication",
        {f"{PLAN}.topology.Topology.is_destroyed": lambda _, member: member.phase is Phase.STUCK},
        seed=7,
    ),
    "nothing-is-destroyed-in-silence": Mutation(
        "async", {f"{NODE}.server.persistence.set_aside.SetAside.keep": AsyncMock()}, seed=83
    ),
    "busy-is-not-dead": Mutation("async", {f"{NODE}.server.busy.stand_in._speak": AsyncMock()}, seed=30),
    "migrate-has-doubts": Mutation(
        "sync", {f"{NODE}.replication.migration.doubts.Doubts.leaving": lambda *_: []}, seed=183
    ),
    "a-restarted-primary-asks-first": Mutation(
        "async", {f"{NODE}.cluster.recovery.Recovery._is_heir": lambda *_: False}, seed=38
    ),
    "a-vote-is-saved-first": Mutation(
        "async", {f"{NODE}.cluster.outbox.Outbox.after_save": lambda _, action: action()}, seed=0
    ),
    "field-deadlines-are-stored": Mutation(
        "sync", {f"{NODE}.persistence.encoding.has_field_deadlines": lambda _: False}, seed=3
    ),
    "elections-need-a-majority": Mutation("async", {f"{NODE}.cluster.view.View.quorum": 1}, seed=42),
    "a-dropped-replica-gets-no-vote": Mutation(
        "sync", {f"{NODE}.replication.tickets.WitnessRecord.vote": lambda record, *_: record}, seed=84
    ),
}
#: It makes common what is otherwise very rare, two winners of one epoch. Runs must pass all the same.
SECOND_VOTES = {"one-vote-an-epoch": Mutation("sync", {f"{VOTING}._has_voted": lambda *_: False}, seed=102)}
