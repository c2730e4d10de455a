"""Runs real nodes and the real reconciler through seeded faults."""

import argparse
import multiprocessing
import os
import sys
import time
import traceback
from functools import partial

from tests.simulation.mutations import MUTATIONS, SECOND_VOTES
from tests.simulation.storm import KINDS, simulate

# The key table and every set of strings take their order from it.
HASH_SEED = "0"
RULES = MUTATIONS | SECOND_VOTES


def parse_arguments():
    parser = argparse.ArgumentParser(prog="python -m tests.simulation", description=__doc__)
    parser.add_argument("kind", choices=KINDS, help="a cluster of either durability, or another mode")
    parser.add_argument("--seeds", type=int, default=100, help="how many seeds to run")
    parser.add_argument("--first", type=int, default=0, help="the first of them")
    parser.add_argument("--only", type=int, nargs="+", metavar="SEED", help="run these instead")
    parser.add_argument("--replay", type=int, metavar="SEED", help="run one seed and show its log")
    parser.add_argument("--without", choices=RULES, help="take a rule out, and stop at the first failure")
    parser.add_argument("--jobs", type=int, default=1, help="how many processes to use")
    parser.add_argument("--digests", action="store_true", help="print each seed's outcome")
    return parser.parse_args()


def attempt(kind, seed):
    try:
        return seed, simulate(seed, kind)
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return seed, f"{type(error).__name__} in {place.name}: {error}"


def run_seeds(arguments):
    """Returns how many failed."""
    seeds = arguments.only or range(arguments.first, arguments.first + arguments.seeds)
    tallies, failures, started = [], 0, time.monotonic()
    # Workers are renewed, because compiled objects in cycles are never collected.
    with multiprocessing.get_context("fork").Pool(arguments.jobs, maxtasksperchild=50) as pool:
        for seed, outcome in pool.imap(partial(attempt, arguments.kind), seeds):
            if isinstance(outcome, str) or arguments.digests:
                print(f"seed {seed}: {outcome}", flush=True)
            if not isinstance(outcome, str):
                tallies.append(outcome)
            elif (failures := failures + 1) and arguments.without:
                break
    faults, writes, lost = (sum(getattr(t, n) for t in tallies) for n in ("faults", "acknowledged", "lost"))
    print(f"{faults:,} faults; {writes:,} acknowledged writes, of which {lost:,} were lost within the rules")
    print(f"{sum(tally.shared_epochs for tally in tallies)} promotions shared an epoch with another")
    print(f"{len(tallies)} passed, {failures} failed, in {time.monotonic() - started:.0f} s")
    return failures


def main():
    arguments = parse_arguments()
    if os.environ.get("PYTHONHASHSEED") != HASH_SEED:
        os.execve(sys.executable, sys.orig_argv, os.environ | {"PYTHONHASHSEED": HASH_SEED})
    if arguments.without:
        RULES[arguments.without].apply()
    if arguments.replay is None:
        return 1 if run_seeds(arguments) else 0
    print(simulate(arguments.replay, arguments.kind, verbose=True))
    return 0


if __name__ == "__main__":
    sys.exit(main())
