"""A few minutes' worth of seeds, run as a developer runs them."""

import re
import subprocess
import sys

import pytest

SEEDS = {"async": 12, "sync": 12, "sentinel": 8, "replication": 16}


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
