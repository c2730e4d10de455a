"""Seeded faults, and proof that the simulator notices when a safety rule is taken away."""

from functools import partial

import pytest

from slotkeeper_node.cluster.outbox import Outbox
from slotkeeper_node.cluster.view import View
from slotkeeper_node.cluster.voting import Voting
from slotkeeper_node.replication.tickets import WitnessRecord
from tests.simulation.cluster.chaos import simulate
from tests.simulation.core_seeds import SeedFailedError, run_seeds

BATCH = 50


@pytest.mark.parametrize("first", range(0, 150, BATCH))
@pytest.mark.parametrize("durability", ["async", "sync"])
def test_seeds(durability, first):
    run_seeds(partial(simulate, sync=durability == "sync"), range(first, first + BATCH))


def test_a_seed_replays_exactly():
    def outcome(seed):
        cluster, clients = simulate(seed, sync=True)
        return cluster.world.now, clients.replies, [node.disk.content for node in cluster.nodes]

    first, again, other = run_seeds(outcome, [7, 7, 8])
    assert first == again != other


def test_async_loses_acknowledged_writes():
    with pytest.raises(SeedFailedError, match=r"seed \d+: LostWriteError"):
        run_seeds(partial(simulate, check_writes=True), range(100))


MUTATIONS = {
    "one vote an epoch": (Voting, "_has_voted", lambda *_: False, "two winners"),
    "a majority": (View, "quorum", 1, "two winners|serve the same slots"),
    "save before send": (Outbox, "after_save", lambda _, action: action(), "forgot its vote"),
    "no vote for a dropped replica": (WitnessRecord, "vote", lambda record, *_: record, "LostWriteError"),
}


@pytest.mark.parametrize("rule", MUTATIONS)
def test_the_simulator_fails_without(rule, monkeypatch):
    *target, symptom = MUTATIONS[rule]
    monkeypatch.setattr(*target)
    with pytest.raises(SeedFailedError, match=symptom):
        run_seeds(partial(simulate, sync=symptom == "LostWriteError"), range(500))
