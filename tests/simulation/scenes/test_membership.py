"""Who is a member, of which shard, and what is held against it."""

import pytest

from tests.simulation.scenes.cluster import TIMEOUT, seeds
from tests.simulation.scenes.machine import RefusedError


def test_a_forgotten_node_stays_forgotten_until_it_is_met_again(formed):
    cluster, [(first, gone), (_, absent), _] = formed()
    cluster.isolate(absent)
    cluster.run(2 * TIMEOUT)
    first.call("CLUSTER", "FORGET", gone.id)
    gone.call("CLUSTER", "RESET")
    cluster.run(120)
    first.kill()
    first.start()
    cluster.heal()
    cluster.run(2 * TIMEOUT)
    assert [member for member in cluster.machines if gone.id in member.view.members] == [gone]

    gone.call("CLUSTER", "MEET", absent.ip, absent.port)
    assert cluster.settle() < 1


def test_forgetting_a_working_primary_is_local_and_wears_off(formed):
    cluster, [(first, _), (second, _), (third, _)] = formed()
    first.call("CLUSTER", "FORGET", second.id)
    cluster.run(59)
    assert second.id not in first.view.members
    assert second.id in third.view.members
    with pytest.raises(RefusedError, match="Unknown node"):
        first.call("CLUSTER", "FORGET", second.id)
    cluster.settle(limit=30)


@pytest.mark.parametrize(("barrier", "moves"), [(1, 1), (2, 0)])
def test_a_spare_replica_moves_to_an_orphaned_primary(formed, barrier, moves):
    cluster, [(orphan, *lost), *_] = formed(replicas=2, cluster_migration_barrier=barrier)
    for replica in lost:
        replica.kill()
    cluster.run(4 * TIMEOUT)
    assert sum(not replica.failed for replica in orphan.view.myself.replicas) == moves


def test_a_failure_report_expires(formed):
    cluster, [(_, replica), (reporter, _), (accused, _)] = formed()
    cluster.cut([replica], [reporter])
    cluster.run(0.1)
    with replica.inside() as core:
        core.failure.report(replica.sees(reporter), replica.sees(accused))
    cluster.run(2 * TIMEOUT - 0.001)
    assert core.failure.count_reports(replica.sees(accused)) == 1
    cluster.run(0.003)
    assert core.failure.count_reports(replica.sees(accused)) == 0


def test_meeting_a_member_again_breaks_no_link_so_a_failover_can_still_be_hasty(formed):
    cluster, [(primary, replica), (voter, _), _] = formed()
    link = replica.view.members[voter.id].link
    replica.call("CLUSTER", "MEET", voter.ip, voter.port)
    cluster.run(0.5)
    assert replica.view.members[voter.id].link is link
    replica.call("CLUSTER", "MEET", voter.ip, voter.port)
    primary.kill()
    assert cluster.wait(lambda: replica.leads, "a promotion") < TIMEOUT / 4


@seeds
def test_a_newcomer_knows_its_own_address_once_a_member_has_reached_it(formed):
    cluster, [(first,)] = formed(shards=1, replicas=0)
    newcomer = cluster.add_member()

    def reached():
        return any(peer.link and peer.link.verified for peer in first.view.peers)

    cluster.wait(reached, "the first member to call back", step=0.0001)
    assert newcomer.view.myself.address.ip == newcomer.ip
