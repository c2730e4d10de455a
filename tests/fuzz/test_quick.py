"""The seeded, quick version of the fuzzers. SLOTKEEPER_FUZZ_ROUNDS multiplies the number of inputs."""

import importlib
import os
import random

import pytest

from tests.fuzz import TARGETS

ROUNDS = int(os.environ.get("SLOTKEEPER_FUZZ_ROUNDS", "1"))
EDGE_BYTES = b"\x00\x01\x3f\x40\x7f\x80\x81\xc0\xc3\xf0\xfe\xff-0*$\r\n"


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice((1, 1, 1, 2, 5))):
        place, source = rng.randint(0, len(data)), rng.randint(0, len(data))
        insertions = (b"", rng.randbytes(1), bytes([rng.choice(EDGE_BYTES)]), data[source : source + 8])
        data[place : place + rng.choice((0, 1, 1, 1, 4))] = rng.choice(insertions)
    return bytes(data)


@pytest.mark.parametrize("name", TARGETS)
def test_damaged_input_is_accepted_or_refused_properly(name):
    target, rng = importlib.import_module(f"tests.fuzz.{name}"), random.Random(1)
    repair = getattr(target, "repair", bytes)
    outcomes = set()
    for sample in target.samples(1, ROUNDS * getattr(target, "QUICK_CASES", 200)):
        data = repair(mutated(sample, rng))
        try:
            outcomes.add(bool(target.check(data)))
        except Exception as error:
            error.add_note(f"input: {data!r}")
            raise
    assert outcomes == {True, False}
