"""A FAIL verdict that has outlived its reason deposes nobody."""

import pytest

from slotkeeper_node.cluster.messages import Fail, Message
from tests.simulation.scenes.cluster import TIMEOUT, seeds


def assert_keeps_its_place(cluster, primary):
    term = primary.view.myself.term
    cluster.run(TIMEOUT)
    cluster.settle()
    assert (cluster.server, primary.view.myself.term) == (primary, term)


def test_a_verdict_on_a_replica_ends_with_its_promotion(formed):
    cluster, [(former, heir), *others] = formed(durability="sync")
    judges = [former, *(voter for voter, _ in others)]
    for judge in judges:
        with judge.inside() as core:
            core.failure.condemn(judge.sees(heir))
    heir.call("CLUSTER", "FAILOVER", "FORCE")
    cluster.time_to_replace(heir)
    assert_keeps_its_place(cluster, heir)


def test_a_verdict_that_was_sent_before_a_promotion_is_not_believed_after_it(formed):
    cluster, [(_, heir), (voter, _), (teller, _)] = formed()
    late = Message(teller.core.outbox.header(), Fail(heir.id))
    heir.call("CLUSTER", "FAILOVER")
    cluster.wait(lambda: voter.sees(heir).slots, "word of the promotion")
    with voter.inside() as core:
        core.receive(voter.sees(teller).inbound, late)
    assert not voter.sees(heir).failed


@seeds
@pytest.mark.parametrize("promoted", [True, False])
def test_a_replica_does_not_spread_a_verdict_from_its_file(formed, promoted):
    cluster, [(primary, sibling, returner), *_] = formed(
        durability="sync", replicas=2, cluster_fast_failover="no"
    )
    leader = sibling if promoted else primary
    returner.call("CONFIG", "SET", "cluster-replica-no-failover", "yes")
    cluster.cut([returner], [leader], ports=(leader.port + 10_000,))
    with returner.inside() as core:
        core.failure.condemn(returner.sees(leader))
    returner.call("CLUSTER", "SAVECONFIG")
    returner.kill()
    if promoted:
        sibling.call("CLUSTER", "FAILOVER")
        cluster.time_to_replace(sibling)
    returner.start()
    cluster.run(1)
    cluster.heal()
    assert_keeps_its_place(cluster, leader)
