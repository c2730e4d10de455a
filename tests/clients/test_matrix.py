"""Stock clients ride through every change, in every mode."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.clients.changes import UNPLANNED
from tests.clients.matrix import MODES, names_in, run
from tests.clients.shortfalls import DEAF, unexplained

pytestmark = [
    # The first test waits for the builds and for a whole run.
    pytest.mark.timeout(1800),
    pytest.mark.parametrize(("mode", "name"), [(mode, name) for mode in MODES for name in names_in(mode)]),
]


@pytest.fixture(scope="module")
def runs(needs_toolchains):
    """Cluster mode mostly waits, for about as long as the other two take."""
    with ThreadPoolExecutor(2) as pool:
        yield {mode: pool.submit(run, mode) for mode in MODES}


@pytest.fixture
def record(runs, mode, name):
    return runs[mode].result()[name]


def test_planned_changes_bring_no_error(record, mode, name):
    planned = {change: errors for change, errors in record.errors.items() if change not in UNPLANNED}
    surprises = {change: unexplained(errors, name, mode, change) for change, errors in planned.items()}
    assert {change: errors for change, errors in surprises.items() if errors} == {}


def test_it_works_and_hears_after_every_change(record, mode, name):
    assert [change for change in record.deaf if (name, mode, change) != DEAF] == []
    assert [change for change, seconds in record.recovery.items() if seconds is None] == [], record.errors


def test_no_acknowledged_write_is_lost(record):
    assert record.lost == []
