from functools import partial

import pytest

from slotkeeper_node.persistence import slices
from tests.simulation.host.volume import File
from tests.simulation.host.world import new_world
from tests.simulation.scenes.cluster import form_cluster
from tests.simulation.scenes.machine import KEY
from tests.simulation.scenes.sentinels import SentinelScene

SLOW_KEYS = 500


@pytest.fixture
def seed():
    return 0


@pytest.fixture
def world(seed):
    """A test that fails shows every node's log."""
    with new_world(seed, verbose=True) as world:
        yield world


@pytest.fixture
def formed(world):
    return partial(form_cluster, world)


@pytest.fixture
def watched(world):
    return partial(SentinelScene, world)


@pytest.fixture
def harsh_power_cuts(monkeypatch):
    """Nothing survives that was not synced."""

    def lose_power(file, _random):
        del file.data[file.synced :]

    monkeypatch.setattr(File, "lose_power", lose_power)


@pytest.fixture
def restart_slowly(monkeypatch):
    """Restarts a node that then takes so many seconds to load its files, and answers meanwhile."""
    # The clock stands still within a turn, so a slice of any length would never end.
    monkeypatch.setattr(slices, "SLICE_SECONDS", 0)

    def restart(machine, primary, seconds):
        """`primary` is the one that fills it."""
        for number in range(SLOW_KEYS):
            primary.send("SET", f"{{{KEY}}}{number}", "")
        primary.write()
        machine.kill()
        machine.start(key_load_delay=int(seconds / SLOW_KEYS * 1e6))

    return restart
