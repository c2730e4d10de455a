"""What `failover` says when the old primary leads after all."""

from types import SimpleNamespace

import pytest

from slotkeeper_operator.cli import handover
from tests.operator.test_placement import decide, leaders, placed


@pytest.mark.parametrize(("heard", "advice"), [(True, "spreadPrimaries"), (False, "Is the operator running")])
def test_a_handover_that_was_undone_is_told_from_one_that_was_never_made(monkeypatch, heard, advice):
    history = placed("ab ba ca")

    def mark(member, *, marked):
        if marked and heard:
            history.world.promote(history.world.seats["m-2-1"].server)
            history.converge()

    monkeypatch.setattr(handover, "PATIENCE", 0)
    cluster = SimpleNamespace(status=lambda: decide(history)[1], is_marked=lambda _: not heard, mark=mark)
    with pytest.raises(handover.HandoverError, match=advice):
        handover.hand_over(cluster, 2)
    assert leaders(history) == "abc"
