import os
from pathlib import Path

import pytest

from slotkeeper_operator.runtime.local import control
from tests.local.shell import Shell
from tests.local.support import ENGINE
from tests.needs.plugin import mark_engines


def pytest_itemcollected(item):
    mark_engines(item, ENGINE)


def pytest_collection_modifyitems(config, items):
    peer = os.environ.get("SLOTKEEPER_TEST_PEER")
    if unfit := [item for item in items if any(peer in mark.args for mark in item.iter_markers("not_on"))]:
        config.hook.pytest_deselected(items=unfit)
        items[:] = [item for item in items if item not in unfit]
    # Each of these tests runs up to a dozen processes, which a busy machine slows many times over.
    for item in items:
        if item.path.is_relative_to(Path(__file__).parent) and not item.get_closest_marker("timeout"):
            item.add_marker(pytest.mark.timeout(600))


@pytest.fixture
def slotkeeper(tmp_path):
    shell = Shell(tmp_path)
    yield shell
    control.stop(shell.folder, purge=True)
