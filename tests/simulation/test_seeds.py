"""A few minutes' worth of seeds, run as a developer runs them."""

import re
import subprocess
import sys

import pytest

from tests.simulation.mutations import MUTATIONS, SECOND_VOTES

SEEDS = {"async": 12, "sync": 12, "sentinel": 8, "replication": 16}
MOST_SEEDS = 500
ACCIDENTS = {
    "a new node is given slots that others remember with a lost owner": ("async", 4561),
    "a restarted primary finds no voter while a slot is open": ("sync", 1165),
    "a primary is killed with a full disk": ("async", 1522),
    "a link breaks in the middle of a handover": ("sentinel", 1279),
    "slots are unowned while others have two claimants": ("sync", 229),
    "a thawed node reads an old verdict on its new primary": ("sync", 2451),
    "a replica still suspects a new primary that it hears": ("sync", 3146),
    "the user accepts a replica that had a write only in memory": ("sync", 4122),
    "a primary restarts at an address that no voter learns in time": ("sync", 4279),
    "a primary is back before the operator's order to replace it arrives": ("async", 6839),
    "every member restarts at a new address while slots are open": ("sync", 6703),
    "two replicas take over in one epoch": ("async", 7993),
    "a field expires on a restarted primary whose replica is newer": ("async", 8278),
    "a reply is held up until its primary has long been replaced": ("async", 8395),
    "a shard loses both logs just after it is given a slot": ("sync", 7503),
    "a lost replica's ticket has lost most of its witnesses": ("sync", 263),
    "a power cut takes the record of a MIGRATE, and its key is then deleted": ("async", 793),
    "a cut-off primary gives up its handover after the sentinels have replaced it": ("sentinel", 899),
    "a power cut tears a replica's log within the backlog of a resync": ("sync", 2735),
    "a restarted primary waits for a newer replica that is busy": ("async", 4391),
    "a forced replica wins, and is busy before it can say so": ("async", 4415),
}


def simulate(kind, *arguments):
    """Returns what the simulator said of each seed."""
    command = [sys.executable, "-m", "tests.simulation", kind, "--digests", *map(str, arguments)]
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    assert re.search(r"^\d+ passed, \d+ failed", run.stdout, re.MULTILINE), run.stdout + run.stderr
    return {int(seed): said for seed, said in re.findall(r"^seed (\d+): (.*)", run.stdout, re.MULTILINE)}


def failures(outcomes):
    return {seed: said for seed, said in outcomes.items() if not said.startswith("Tally(")}


@pytest.mark.timeout(900)
@pytest.mark.parametrize(("kind", "count"), SEEDS.items())
def test_seeds_pass_and_one_replays_exactly_in_another_process(kind, count):
    outcomes = simulate(kind, "--seeds", count)
    assert not failures(outcomes)
    assert len(set(outcomes.values())) == count
    last = count - 1
    assert simulate(kind, "--only", last) == {last: outcomes[last]}


@pytest.mark.parametrize(("kind", "seed"), ACCIDENTS.values(), ids=ACCIDENTS)
def test_a_seed_that_stages_a_rare_accident_passes(kind, seed):
    assert not failures(simulate(kind, "--only", seed))


@pytest.mark.timeout(2400)
@pytest.mark.parametrize("rule", [rule for rule, mutation in MUTATIONS.items() if mutation.seed is not None])
def test_a_seed_fails_without_the_rule_and_passes_with_it(rule):
    mutation = MUTATIONS[rule]
    found = failures(simulate(mutation.kind, "--without", rule, "--only", mutation.seed, *range(MOST_SEEDS)))
    assert [said.split()[0] for said in found.values()] == ["AssertionError"]
    assert not failures(simulate(mutation.kind, "--only", *found))


@pytest.mark.timeout(900)
@pytest.mark.parametrize(("rule", "mutation"), SECOND_VOTES.items())
def test_two_winners_of_one_epoch_lose_nothing(rule, mutation):
    for seed in (mutation.seed, *range(MOST_SEEDS)):
        outcomes = simulate(mutation.kind, "--without", rule, "--only", seed)
        assert not failures(outcomes)
        if "shared_epochs=0" not in outcomes[seed]:
            return
    pytest.fail("no seed had two winners")
