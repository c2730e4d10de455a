"""When a replica speaks unasked. Its word makes a dead primary's kernel drop the rest of the stream."""

from types import SimpleNamespace

import pytest

from slotkeeper_node.config.options.general import HZ
from slotkeeper_node.replication.acknowledgements import Acknowledgements
from slotkeeper_node.replication.history import History


def times_of_acknowledgements(ticks, hz=10):
    """Of a replica that has applied a write before each tick."""
    clock, history, times = SimpleNamespace(monotonic=lambda: 0), History(1024), []
    acknowledgements = Acknowledgements({HZ: hz}, history, None, clock)
    acknowledgements.send(None)
    for now in ticks:
        clock.monotonic = lambda now=now: now
        history.append(b"write")
        if acknowledgements.are_due(caught_up=True):
            acknowledgements.send(None)
            times.append(now)
    return times


@pytest.mark.parametrize("hz", [1, 10, 500])
def test_a_replica_that_keeps_running_acknowledges_on_every_tick(hz):
    ticks = [number / hz for number in range(1, 6)]
    assert times_of_acknowledgements(ticks, hz) == ticks


def test_after_a_stall_it_reads_for_a_while_first():
    assert times_of_acknowledgements([0.1, 2, 2.1, 2.2, 2.3, 2.4, 2.5, 2.6]) == [0.1, 2.5, 2.6]


def test_a_run_of_stalls_does_not_silence_it():
    assert times_of_acknowledgements([1, 2, 3, 4]) == [2, 4]
