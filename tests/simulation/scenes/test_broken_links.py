"""Links that are ended and refused while their nodes live, which looks much like a death."""

import pytest

from tests.simulation.deployment.pod import NODE_PORT
from tests.simulation.host.network import FIN, REFUSED, RESET, Obstacle
from tests.simulation.scenes.cluster import TIMEOUT
from tests.simulation.scenes.machine import KEY

# FIN is the more like a death: a replica then believes that it has read its stream to the end.
pytestmark = pytest.mark.parametrize(("seed", "ending"), [(0, FIN), (1, FIN), (2, RESET)])


@pytest.mark.parametrize("durability", ["async", "sync"])
def test_a_primary_that_refuses_everyone_and_still_calls_them_is_not_replaced(formed, ending, durability):
    cluster, [(primary, replica), *_] = formed(durability=durability)
    cluster.refuse(cluster.machines, [primary], ending=ending)
    cluster.run(TIMEOUT / 2)
    assert primary.is_ok
    assert not replica.is_primary


def test_a_replica_that_lost_its_primary_before_that_died_does_not_stand(formed, ending):
    cluster, [(primary, replica), *_] = formed()
    cluster.refuse([replica], [primary], both_ways=True, ending=ending)
    cluster.run(0.1)
    primary.write("new")
    primary.kill()
    cluster.run(TIMEOUT / 2)
    assert not replica.is_primary
    cluster.heal()
    primary.start()
    cluster.settle()
    assert replica.value == "new"


@pytest.mark.parametrize("noticed", [True, False])
def test_a_replica_that_was_cut_off_from_everyone_while_its_primary_died_does_not_stand(
    formed, ending, noticed
):
    cluster, [(primary, replica), *_] = formed()
    # A primary that notices tells the voters that the replica is behind. Otherwise the replica must judge.
    untold = [] if noticed else [primary]
    cluster.cut([replica], untold)
    cluster.refuse(cluster.machines, [replica], both_ways=True, ending=ending, untold=untold)
    cluster.run(0.1)
    primary.write("new")
    primary.kill()
    cluster.run(0.5)
    cluster.heal()
    cluster.run(TIMEOUT / 2)
    assert not replica.is_primary


def test_a_replica_that_has_not_synced_since_its_primary_restarted_does_not_stand(formed, ending):
    cluster, [(primary, replica), *_] = formed()
    replica.call("CONFIG", "SET", "cluster-replica-no-failover", "yes")
    primary.kill()
    cluster.run(0.1)
    cluster.network.add(Obstacle(REFUSED, {replica.ip}, {primary.ip}, (NODE_PORT,)))
    primary.start()
    cluster.wait(lambda: primary.serves_key, "it to resume")
    replica.call("CONFIG", "SET", "cluster-replica-no-failover", "no")
    primary.call("SET", KEY, "new")
    primary.kill()
    cluster.run(TIMEOUT / 2)
    assert not replica.is_primary


def test_a_stale_replica_does_not_use_a_verdict_that_was_hastened_for_its_sibling(formed, ending):
    cluster, [(primary, fresh, stale), *_] = formed(replicas=2)
    cluster.refuse([stale], [primary], ending=ending)
    primary.write("new")
    cluster.run(0.2)
    # So slow that it asks for no vote before it dies.
    fresh.volume.sync_time = 1
    primary.kill()
    cluster.wait(lambda: stale.sees(primary).failed, "the verdict", limit=0.5)
    fresh.kill()
    cluster.run(TIMEOUT / 2)
    assert not stale.is_primary
    assert cluster.time_to_replace(stale) <= TIMEOUT


def test_a_primary_whose_links_all_break_takes_no_write_until_it_has_heard_what_came_of_it(formed, ending):
    cluster, [(primary, replica), *_] = formed()
    cluster.refuse(cluster.machines, [primary], both_ways=True, ending=ending)
    assert cluster.wait(lambda: not primary.is_ok, "it to stop", step=0.001) < 0.005
    assert not replica.is_primary
    reply = primary.send("SET", KEY, "too late")
    cluster.time_to_replace(replica)
    cluster.heal()
    cluster.wait(lambda: primary.is_ok or not primary.is_primary, "it to hear", step=0.001)
    assert not primary.is_primary
    cluster.wait(reply.done, "the reply")
    assert reply.result().message.startswith(("MOVED", "CLUSTERDOWN"))


def test_a_deposed_primary_that_cannot_be_called_hears_of_it_at_once(formed, ending):
    cluster, [(primary, replica), *_] = formed()
    cluster.refuse(cluster.machines, [primary], ending=ending)
    cluster.run(0.1)
    replica.send("CLUSTER", "FAILOVER", "FORCE")
    cluster.wait(lambda: replica.leads, "the failover", step=0.001)
    assert cluster.wait(lambda: not primary.is_primary, "it to hear", step=0.001) < 0.005
