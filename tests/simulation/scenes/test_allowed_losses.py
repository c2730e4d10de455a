"""Failovers that lose writes under `async`. Whoever had those writes sets them aside."""

import pytest

from tests.simulation.scenes.cluster import TIMEOUT


def has_set_aside(machine):
    return "set-aside.json" in machine.volume.root.entries


@pytest.mark.parametrize(("durability", "survivor"), [("async", "old"), ("sync", "new")])
def test_a_replica_that_is_behind_is_forced(formed, durability, survivor):
    cluster, [(primary, replica), *_] = formed(durability=durability)
    primary.write("old")
    cluster.cut([primary], [replica])
    primary.write("new")
    replica.call("CLUSTER", "FAILOVER", "FORCE")
    cluster.run(TIMEOUT)
    cluster.heal()
    cluster.settle()
    assert primary.value == replica.value == survivor
    assert has_set_aside(primary) == (survivor == "old")


@pytest.mark.parametrize(("durability", "survivor"), [("async", "old"), ("sync", "new")])
def test_the_newer_replica_is_away_when_its_primary_dies(formed, durability, survivor):
    cluster, [(primary, behind, ahead), *_] = formed(replicas=2, durability=durability)
    primary.write("old")
    cluster.cut([primary], [behind])
    primary.write("new")
    cluster.isolate(ahead)
    primary.kill()
    cluster.run(3 * TIMEOUT)
    cluster.heal()
    cluster.wait(lambda: cluster.server, "a successor")
    primary.start()
    cluster.settle()
    assert primary.value == behind.value == ahead.value == survivor
    assert has_set_aside(ahead) == (survivor == "old")


def test_a_primary_that_the_sentinels_replace_takes_writes_until_they_reach_it(watched):
    scene = watched(priorities=(100, 100))
    primary, replica = scene.nodes
    primary.write("old")
    scene.isolate(primary)
    scene.wait(lambda: replica.leads, "a promotion")
    primary.write("new")
    scene.heal()
    scene.settle()
    assert primary.value == replica.value == "old"
    assert has_set_aside(primary)
