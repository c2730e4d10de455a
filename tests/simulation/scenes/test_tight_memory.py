"""What a node does differently when its memory limit leaves no room for a second copy."""

import pytest

from tests.simulation.deployment import probe
from tests.simulation.scenes.machine import KEY
from tests.simulation.storm import TIGHT_LIMIT


@pytest.mark.parametrize("limit", [None, TIGHT_LIMIT])
def test_syncs_and_a_rewrite_take_turns_instead_of_forking(world, formed, limit):
    world.memory_limit = limit
    cluster, [(primary, *replicas)] = formed(
        shards=1, replicas=2, rdbcompression="no", enable_debug_command="yes"
    )
    for number in range(100):
        primary.call("SET", f"{{{KEY}}}{number}", "v" * 3000)

    def info():
        return primary.ask(probe.fields_of, "INFO")

    before = info()
    primary.call("DEBUG", "CHANGE-REPL-ID")
    primary.call("CLIENT", "KILL", "TYPE", "replica")
    cluster.wait(lambda: int(info()["sync_full"]) == int(before["sync_full"]) + 2, "both syncs", step=0.001)
    primary.call("BGREWRITEAOF")
    cluster.wait(lambda: info()["aof_rewrite_in_progress"] == "0", "the rewrite")
    cluster.settle()
    assert all(replica.ask(probe.contents_of) == primary.ask(probe.contents_of) for replica in replicas)
    assert (info()["total_forks"] == before["total_forks"]) == bool(limit)
