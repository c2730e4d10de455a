"""From any history of spec changes, crashes and accidents, the planner converges and never drops a key.

SLOTKEEPER_PLANNER_SEEDS sets how many histories are tried.
"""

import os

import pytest

from tests.operator.history import History

SEEDS = int(os.environ.get("SLOTKEEPER_PLANNER_SEEDS", "400"))
GROUPS = 8


@pytest.mark.parametrize("group", range(GROUPS))
def test_the_planner_converges_and_never_drops_the_last_copy_of_a_key(group):
    for seed in range(group, SEEDS, GROUPS):
        history = History(seed)
        try:
            history.run()
        except AssertionError as error:
            error.add_note(f"seed {seed}, after:\n" + "\n".join(history.log[-60:]))
            raise
