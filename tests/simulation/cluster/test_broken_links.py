"""Links that are reset and refused while their nodes live, which looks much like a death."""

import pytest

from tests.simulation.cluster.test_scenarios import TIMEOUT, formed, time_to_replace, write

pytestmark = pytest.mark.parametrize("seed", range(3))


def refuse(cluster, sources, targets, *, both_ways=False):
    cluster.network.refuse([node.host for node in sources], [node.host for node in targets])
    if both_ways:
        refuse(cluster, targets, sources)


@pytest.mark.parametrize("sync", [False, True])
def test_a_primary_that_refuses_everyone_and_still_calls_them_is_not_replaced(seed, sync):
    cluster, [(primary, replica), *_] = formed(seed, sync=sync)
    refuse(cluster, cluster.nodes, [primary])
    cluster.world.run(TIMEOUT // 2)
    assert primary.view.cluster_ok
    assert not replica.is_primary


def test_a_replica_that_lost_its_primary_before_that_died_does_not_stand(seed):
    cluster, [(primary, replica), *_] = formed(seed)
    refuse(cluster, [replica], [primary], both_ways=True)
    cluster.world.run(100)
    write(cluster, primary, "new")
    primary.kill()
    cluster.world.run(TIMEOUT // 2)
    assert not replica.is_primary
    cluster.network.heal()
    primary.start()
    cluster.wait_until_converged()
    assert replica.data.keys == {0: ("new",)}


def test_a_replica_that_was_cut_off_from_everyone_while_its_primary_died_does_not_stand(seed):
    cluster, [(primary, replica), *_] = formed(seed)
    refuse(cluster, cluster.nodes, [replica], both_ways=True)
    cluster.world.run(100)
    write(cluster, primary, "new")
    primary.kill()
    cluster.world.run(500)
    cluster.network.heal()
    cluster.world.run(TIMEOUT // 2)
    assert not replica.is_primary


def test_a_stale_replica_does_not_use_a_verdict_that_was_hastened_for_its_sibling(seed):
    cluster, [(primary, fresh, stale), *_] = formed(seed, replicas=2)
    refuse(cluster, [stale], [primary])
    write(cluster, primary, "new")
    cluster.world.run(200)
    # So slow that it asks for no vote before it dies.
    fresh.disk.latency = (1000, 1001)
    primary.kill()
    cluster.wait(lambda: stale.view.my_primary.failed, "the verdict", limit=500)
    fresh.kill()
    cluster.world.run(TIMEOUT // 2)
    assert not stale.is_primary
    assert time_to_replace(cluster, stale) <= TIMEOUT


def test_a_primary_whose_links_all_break_takes_no_write_until_it_has_heard_what_came_of_it(seed):
    cluster, [(primary, replica), *_] = formed(seed)
    refuse(cluster, cluster.nodes, [primary], both_ways=True)
    assert cluster.wait(lambda: not primary.view.cluster_ok, "it to stop", step=1) < 5
    assert not replica.is_primary
    time_to_replace(cluster, replica)
    cluster.network.heal()
    cluster.wait(lambda: primary.view.cluster_ok or not primary.is_primary, "it to hear", step=1)
    assert not primary.is_primary


def test_a_deposed_primary_that_cannot_be_called_hears_of_it_at_once(seed):
    cluster, [(primary, replica), *_] = formed(seed)
    refuse(cluster, cluster.nodes, [primary])
    cluster.world.run(100)
    replica.do(replica.admin.fail_over, force=True)
    cluster.wait(lambda: replica.data.leading, "the failover", step=1)
    assert cluster.wait(lambda: not primary.is_primary, "it to hear", step=1) < 5
