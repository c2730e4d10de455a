"""The operator's reading of positions."""

import itertools
import random

import pytest

from slotkeeper_node.replication import position as on_the_node
from slotkeeper_operator.observe.replies import data_fields
from slotkeeper_operator.position import NOTHING, UNKNOWN, Order, Position, compare

A, B, NONE = "a" * 40, "b" * 40, "0" * 40


def generated_copies(seed):
    """Copies that write, idle, fork and are promoted, some more often than a position tells."""
    chance, streams = random.Random(seed), (f"{number:040x}" for number in itertools.count())
    copies = [on_the_node.NOTHING, on_the_node.UNKNOWN]
    for _ in range(60):
        copy = chance.choice(copies if chance.random() < 0.2 else copies[-2:])
        stream, offset = copy.streams[0] if copy.streams else (None, 0)
        if stream is None or chance.random() < 0.6:
            stream = next(streams)
        copies.append(copy.advanced(stream, offset + chance.randrange(3), wrote=chance.random() < 0.5))
    return copies


def test_the_operator_and_the_nodes_agree_on_which_copy_is_newer():
    seen = set()
    for seed in range(20):
        copies = [(copy, Position.parse(str(copy))) for copy in generated_copies(seed)]
        for (one, read_one), (other, read_other) in itertools.product(copies, repeat=2):
            order = compare(read_one, read_other)
            assert order.name == on_the_node.compare(one, other).name, f"{one} against {other}"
            seen.add(order)
    assert seen == set(Order)


@pytest.mark.parametrize("text", ["", "unknown", "0", f"{A}@5", f"{A}@5/{B}@", "/".join([f"{A}@5"] * 18)])
def test_what_cannot_be_read_is_unknown(text):
    assert Position.parse(text) == UNKNOWN
    assert on_the_node.Position.parse(text) == on_the_node.UNKNOWN


def of_redis(stream, offset, earlier=NONE, second_offset=-1, role="slave", backlog=1, log=0):
    info = {
        "role": role,
        "master_replid": stream,
        "master_repl_offset": offset,
        "master_replid2": earlier,
        "second_repl_offset": second_offset,
        "repl_backlog_active": backlog,
        "aof_enabled": log,
    }
    return data_fields({name: str(value) for name, value in info.items()})["position"]


def test_a_replica_with_no_backlog_has_a_position_only_from_a_snapshot():
    assert of_redis(A, 80, backlog=0) == of_redis(A, 80)
    assert of_redis(A, 1, backlog=0, log=1) == UNKNOWN


@pytest.mark.parametrize(
    ("copy", "other", "order"),
    [
        (of_redis(A, 90), of_redis(A, 80), Order.AHEAD),
        (of_redis(B, 90, A, 81), of_redis(A, 80), Order.AHEAD),
        (of_redis(B, 90, A, 81), of_redis(A, 500), Order.LATER),
        (of_redis(B, 90), of_redis(A, 80), Order.UNDECIDED),
        (of_redis(B, 0), of_redis(A, 80), Order.UNDECIDED),
        (of_redis(B, 80, A, 81, "master", backlog=0), of_redis(A, 80), Order.UNDECIDED),
        (of_redis(B, 0), NOTHING, Order.AHEAD),
    ],
    ids=["lag", "promoted", "deposed", "unrelated", "restarted from its log", "not counting", "new volume"],
)
def test_a_node_that_reports_no_position_is_placed_by_its_streams(copy, other, order):
    assert compare(copy, other) is order
