"""Runs a simulation over many seeds, and names the seed of a failure."""

import argparse
import logging
import time


class SeedFailedError(AssertionError):
    pass


def run_seeds(simulate, seeds):
    """Returns what `simulate(seed)` returned for each seed."""
    level = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        return [_run_one(simulate, seed) for seed in seeds]
    finally:
        logging.disable(level)


def _run_one(simulate, seed):
    try:
        return simulate(seed)
    except Exception as error:
        raise SeedFailedError(f"seed {seed}: {type(error).__name__}: {error}") from error


def command_line(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--seeds", type=int, default=10_000, help="how many seeds to run")
    parser.add_argument("--first", type=int, default=0, help="the first of them")
    parser.add_argument("--replay", type=int, metavar="SEED", help="run one seed and show its log")
    return parser


def run_command(simulate, arguments):
    """Carries out what `command_line` parsed, and returns the exit status."""
    if arguments.replay is not None:
        logging.basicConfig(level=logging.DEBUG, format="%(message)s")
        simulate(arguments.replay)
        return 0
    failures, started = 0, time.process_time()
    for seed in range(arguments.first, arguments.first + arguments.seeds):
        try:
            run_seeds(simulate, [seed])
        except SeedFailedError as error:
            failures += 1
            print(error, flush=True)
        if (done := seed + 1 - arguments.first) % 500 == 0:
            print(f"{done} seeds run", flush=True)
    print(f"{time.process_time() - started:.0f} s of CPU")
    print(f"{arguments.seeds - failures} passed, {failures} failed")
    return 1 if failures else 0
