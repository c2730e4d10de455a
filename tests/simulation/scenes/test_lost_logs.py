"""A primary loses its log while the last copy is with a member that has never followed it."""

import pytest

from slotkeeper_node.cluster.messages import Message, Ping
from tests.simulation.scenes.cluster import TIMEOUT


def lose_log_after_a_failover(formed, durability):
    cluster, [(keeper, primary), *_] = formed(durability=durability)
    keeper.write()
    cluster.run(0.2)
    keeper.kill()
    cluster.time_to_replace(primary)
    cluster.run(2 * TIMEOUT)
    primary.wipe()
    primary.start()
    return cluster, primary, keeper


def assert_waits(cluster, seconds):
    assert not cluster.world.run_until(lambda: cluster.server, seconds, 0.01)


def assert_copy_can_be_served(cluster, primary, keeper):
    """It has no ticket, so it takes the user's word."""
    keeper.start()
    assert_waits(cluster, 2 * TIMEOUT)
    assert keeper.view.my_primary.id == primary.id
    keeper.call("CLUSTER", "FAILOVER", "TAKEOVER")
    cluster.wait(lambda: primary.link_up, "the sync")
    assert primary.value == keeper.value == "written"


def test_an_empty_primary_waits_for_the_one_that_it_replaced(formed):
    cluster, primary, keeper = lose_log_after_a_failover(formed, "sync")
    assert_waits(cluster, 2 * TIMEOUT)
    assert_copy_can_be_served(cluster, primary, keeper)


def test_an_empty_primary_waits_for_one_that_led_two_failovers_ago(formed):
    cluster, [(keeper, *heirs), *_] = formed(durability="sync", replicas=2)
    keeper.write()
    keeper.kill()
    cluster.wait(lambda: cluster.server, "a failover")
    second = cluster.server
    [third] = (heir for heir in heirs if heir is not second)
    cluster.run(TIMEOUT)
    third.kill()
    third.start()
    cluster.wait(lambda: third.link_up and third.core.env.data.ticket, "a ticket")
    cluster.run(TIMEOUT)
    second.wipe()
    cluster.time_to_replace(third)
    third.wipe()
    third.start()
    second.start()
    assert_waits(cluster, 2 * TIMEOUT)
    assert_copy_can_be_served(cluster, third, keeper)


def test_an_empty_primary_waits_no_more_for_a_member_that_is_forgotten(formed):
    cluster, primary, keeper = lose_log_after_a_failover(formed, "sync")
    assert_waits(cluster, TIMEOUT)
    primary.call("CLUSTER", "FORGET", keeper.id)
    assert cluster.wait(lambda: cluster.server is primary, "the primary to resume") < 1


def test_under_async_the_replaced_primary_has_the_node_timeout_to_bring_its_copy(formed):
    cluster, primary, keeper = lose_log_after_a_failover(formed, "async")
    assert_waits(cluster, TIMEOUT * 2 / 3)
    keeper.start()
    cluster.settle()
    assert primary.value == keeper.value == "written"


def test_under_async_it_has_no_longer(formed):
    cluster, primary, _ = lose_log_after_a_failover(formed, "async")
    assert cluster.wait(lambda: cluster.server is primary, "the primary to resume") < TIMEOUT + 1


@pytest.mark.parametrize("durability", ["async", "sync"])
def test_a_primary_with_its_log_gives_the_one_that_it_replaced_only_a_second(formed, durability):
    cluster, [(former, primary), *_] = formed(durability=durability)
    former.write()
    former.kill()
    cluster.time_to_replace(primary)
    primary.write("newer")
    primary.kill()
    primary.start()
    assert cluster.wait(lambda: cluster.server is primary, "the primary to resume") < 1.3


def test_an_empty_primary_waits_for_an_in_sync_sibling_that_it_has_never_heard(formed):
    cluster, [(first, heir), *_] = formed(durability="sync")
    keeper = cluster.add_member()
    cluster.cut([keeper], [heir])
    cluster.wait(lambda: keeper.id in heir.view.members and first.id in keeper.view.members, "gossip")
    keeper.call("CLUSTER", "REPLICATE", first.id)
    cluster.wait(lambda: keeper.core.env.data.ticket, "a ticket")
    first.write()
    keeper.kill()
    first.wipe()
    cluster.time_to_replace(heir)
    heir.wipe()
    cluster.heal()
    heir.start()
    first.start()
    assert_waits(cluster, 2 * TIMEOUT)
    keeper.start()
    cluster.wait(lambda: keeper.view.my_primary.id == heir.id, "the keeper to hear of the failover")
    assert keeper.value == "written"


def test_a_replaced_primary_that_tells_only_a_greater_offset_is_no_heir(formed):
    cluster, [(former, primary), *_] = formed()
    former.write()
    cluster.run(0.2)
    as_redis = former.core.outbox.header()._replace(stamp=None, primary=primary.id, offset=10**9)
    former.kill()
    cluster.time_to_replace(primary)
    primary.write("newer")
    primary.kill()
    primary.start()
    with primary.inside() as core:
        header = as_redis._replace(current_epoch=core.view.current_epoch)
        core.receive(core.link_accepted(former.ip, primary.ip), Message(header, Ping([])))
    assert primary.sees(former).primary is primary.view.myself
    assert cluster.wait(lambda: cluster.server is primary, "the primary to resume") < 0.3
