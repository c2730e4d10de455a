"""`compare`, judged by copies that remember every one of their writes."""

import random
from itertools import count, permutations
from typing import NamedTuple

import pytest

from slotkeeper_node.replication.position import MOST_STREAMS, NOTHING, UNKNOWN, Order, Position, compare

A, B, C = ("a" * 40, "b" * 40, "c" * 40)
MIRRORS = {Order.AHEAD: Order.BEHIND, Order.LATER: Order.EARLIER}
MIRRORS |= {mirror: order for order, mirror in MIRRORS.items()}


def written(position, stream, offset):
    return position.advanced(stream, offset, wrote=True)


def heard(position, stream, offset):
    return position.advanced(stream, offset, wrote=False)


BASE = Position.at(A, 100)


@pytest.mark.parametrize(
    ("copy", "other", "order"),
    [
        pytest.param(heard(BASE, A, 900), BASE, Order.SAME, id="heartbeats"),
        pytest.param(heard(BASE, B, 900), BASE, Order.SAME, id="a restart"),
        pytest.param(written(BASE, A, 130), BASE, Order.AHEAD, id="a write"),
        pytest.param(written(BASE, B, 130), heard(BASE, A, 900), Order.AHEAD, id="a smaller offset"),
        pytest.param(written(BASE, B, 130), written(BASE, A, 900), Order.LATER, id="a deposed primary"),
        pytest.param(written(BASE, B, 130), written(BASE, C, 900), Order.UNDECIDED, id="two successors"),
        pytest.param(Position.at(B, 900), BASE, Order.UNDECIDED, id="strangers"),
        pytest.param(BASE, UNKNOWN, Order.UNDECIDED, id="unknown is not old"),
        pytest.param(UNKNOWN, UNKNOWN, Order.UNDECIDED, id="unknown is not the same"),
        pytest.param(UNKNOWN, NOTHING, Order.AHEAD, id="unknown is something"),
        pytest.param(Position.at(A, 0), NOTHING, Order.AHEAD, id="offset 0 is something"),
        pytest.param(NOTHING, NOTHING, Order.SAME, id="new volumes"),
    ],
)
def test_which_copy_is_newer(copy, other, order):
    assert compare(copy, other) is order
    assert compare(other, copy) is MIRRORS.get(order, order)


def test_a_copy_from_before_all_the_streams_that_a_position_names_is_older():
    position = BASE
    for number in range(3 * MOST_STREAMS):
        position = written(position, f"{number:040x}", 200 + number)
    assert len(position.streams) == MOST_STREAMS
    assert compare(BASE, position).older


class Copy(NamedTuple):
    position: Position
    writes: frozenset


def draw_copies(generator):
    """Every state that a few primaries went through, each of which started from an earlier state."""
    numbers, copies = count(), [Copy(Position.at(A, 0), frozenset())]
    for _ in range(generator.randint(1, MOST_STREAMS - 1)):
        (position, writes), stream = generator.choice(copies), f"{next(numbers):040x}"
        for _ in range(generator.randint(1, 4)):
            wrote = generator.random() < 0.5
            position = position.advanced(stream, position.streams[0].offset + 14, wrote=wrote)
            writes |= {next(numbers)} if wrote else set()
            copies.append(Copy(position, writes))
    return copies


@pytest.mark.parametrize("seed", range(100))
def test_a_copy_is_covered_just_when_the_other_has_all_of_its_writes(seed):
    for copy, other in permutations(draw_copies(random.Random(seed)), 2):
        assert compare(copy.position, other.position).covered == (copy.writes <= other.writes)


@pytest.mark.parametrize("position", [NOTHING, UNKNOWN, BASE, heard(written(BASE, B, 130), C, 144)])
def test_a_position_survives_its_text(position):
    assert Position.parse(str(position)) == position


@pytest.mark.parametrize("text", ["", "0", f"{A}@1", f"{A}@1/{A}@-1", f"{A}@1/x", "/".join([f"{A}@1"] * 99)])
def test_nonsense_is_unknown(text):
    assert Position.parse(text) == UNKNOWN
