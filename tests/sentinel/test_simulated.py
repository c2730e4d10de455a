"""Sentinel's core in the simulator: named accidents, then seeded ones."""

import pytest

from slotkeeper_node.sentinel import election
from tests.simulation.core_seeds import SeedFailedError, run_seeds
from tests.simulation.sentinel.chaos import simulate
from tests.simulation.sentinel.deployment import DOWN_AFTER, Deployment


def fail_over(deployment):
    """Kills the primary and returns its successor."""
    deployment.primaries[0].kill()
    deployment.settle()
    return deployment.primaries[0]


def all_events(deployment):
    return [name for sentinel in deployment.sentinels for name in sentinel.events]


def test_seeded_faults():
    assert sum(run_seeds(simulate, range(40))) > 20


def test_the_simulator_notices_a_second_leader(monkeypatch):
    monkeypatch.setattr("slotkeeper_node.sentinel.failover.count_votes", lambda *_: election.Outcome.WON)
    with pytest.raises(SeedFailedError, match="both lead epoch"):
        run_seeds(simulate, range(100))


def test_a_failover_follows_soon_after_down_after_and_the_old_primary_is_demoted():
    deployment = Deployment(1)
    (old,) = deployment.primaries
    old.kill()
    assert DOWN_AFTER < deployment.world.run_until(lambda: deployment.primaries, 10_000) < DOWN_AFTER + 500
    (new,) = deployment.primaries
    old.start()
    deployment.settle()
    assert old.follows == new.host


def test_priority_comes_before_offset_and_zero_is_never():
    deployment = Deployment(1, priorities=(100, 0, 20, 10))
    *_, favourite = deployment.nodes.values()
    deployment.cut([favourite], deployment.primaries)
    deployment.world.run(1000)
    assert fail_over(deployment) is favourite


def test_the_offset_comes_before_the_run_id():
    deployment = Deployment(1, priorities=(100, 100, 100, 100))
    primary, *replicas = deployment.nodes.values()
    replicas.sort(key=lambda node: node.run_id)
    deployment.cut(replicas[:1], [primary])
    deployment.world.run(1000)
    assert fail_over(deployment) is replicas[1]


def test_a_replica_long_out_of_touch_is_not_promoted():
    deployment = Deployment(1, priorities=(100, 100))
    primary, replica = deployment.nodes.values()
    deployment.cut([replica], [primary])
    deployment.world.run(15 * DOWN_AFTER)
    primary.kill()
    deployment.world.run(10_000)
    assert not deployment.primaries
    assert "-failover-abort-no-good-slave" in all_events(deployment)


@pytest.mark.parametrize("limit", [1, 2])
def test_replicas_are_repointed_so_many_at_a_time(limit):
    deployment = Deployment(1, priorities=[100] * 6, parallel_syncs=limit, failover_timeout=60_000)
    old, *replicas = deployment.nodes.values()
    for node in replicas:
        node.sync_time = 2000
    old.kill()
    counts = set()
    while deployment.complaint():
        deployment.world.run(100)
        counts.add(sum(node.follows not in (None, old.host) and not node.link_up for node in replicas))
    assert max(counts) == limit


def test_a_minority_elects_nobody_even_with_a_quorum():
    deployment = Deployment(1, sentinels=5, quorum=2)
    deployment.isolate(*deployment.sentinels[:2], *list(deployment.nodes.values())[1:])
    deployment.world.run(30_000)
    assert "+odown" in all_events(deployment)
    assert not deployment.leaders


def test_suspicion_is_cleared_when_the_primary_returns():
    deployment = Deployment(1, priorities=(100, 0))
    deployment.isolate(*deployment.primaries)
    deployment.world.run(4000)
    deployment.heal()
    deployment.settle()
    verdicts = [name for name in deployment.sentinels[0].events if name.endswith("down")]
    assert verdicts == ["+sdown", "+odown", "-sdown", "-odown"]


def test_a_split_vote_is_retried_without_waiting_out_the_timeout():
    deployment = Deployment(1, quorum=1, failover_timeout=180_000)
    deployment.network.latency = 400
    for sentinel in deployment.sentinels:
        sentinel.monitor.start_failover(forced=False)
    deployment.primaries[0].kill()
    assert deployment.world.run_until(lambda: deployment.leaders, 20_000)
    assert min(deployment.leaders) > 1


def test_a_vote_outlasts_a_restart():
    deployment = Deployment(1)
    voter = deployment.sentinels[0]
    assert voter.monitor.vote("first", 5) == ("first", 5)
    deployment.world.run(200)
    voter.kill()
    voter.start()
    assert voter.monitor.vote("second", 5) == ("", 5)


@pytest.mark.parametrize("event", ["+elected-leader", "+promoted-slave"])
def test_another_finishes_when_the_leader_dies(event):
    deployment = Deployment(1)
    for sentinel in deployment.sentinels:
        sentinel.dies_at = event
    deployment.primaries[0].kill()
    deployment.world.run_until(lambda: event in all_events(deployment), 10_000, step=1)
    for sentinel in deployment.sentinels:
        sentinel.dies_at = None
    deployment.settle()
    assert len(deployment.leaders) == 2


def test_a_sentinel_that_missed_a_failover_adopts_the_newer_epoch():
    deployment = Deployment(1)
    (old,), late = deployment.primaries, deployment.sentinels[0]
    deployment.isolate(old, late)
    deployment.world.run(20_000)
    (new,) = (node for node in deployment.primaries if node is not old)
    deployment.heal()
    deployment.settle()
    assert deployment.primaries == [new]
    assert "+config-update-from" in late.events


def test_a_stalled_sentinel_tilts_and_acts_only_afterwards():
    deployment = Deployment(1, sentinels=1, quorum=1)
    (sentinel,) = deployment.sentinels
    sentinel.process.pause()
    deployment.primaries[0].kill()
    deployment.world.run(3000)
    sentinel.process.resume()
    deployment.settle()
    assert sentinel.events.index("+tilt") < sentinel.events.index("-tilt") < sentinel.events.index("+sdown")


def test_a_primary_that_loads_too_long_after_a_restart_is_replaced():
    deployment = Deployment(1, master_reboot_down_after_period=2000)
    (old,) = deployment.primaries
    old.kill()
    old.start()
    old.loading_until = deployment.world.now + 20_000
    assert deployment.world.run_until(lambda: deployment.promotions, 10_000) > 2000


def test_a_sentinel_that_lost_its_file_is_counted_once():
    deployment = Deployment(1)
    reborn = deployment.sentinels[0]
    reborn.kill()
    reborn.disk.content = [line for line in reborn.disk.content if line[0] == "monitor"]
    reborn.start()
    deployment.settle()
    deployment.world.run(5000)
    peers = deployment.sentinels[1].monitor.group.peers
    assert len(peers) == 2
    assert reborn.core.context.my_id in peers
