"""Sentinel's failovers."""

import pytest

from tests.simulation.deployment import probe
from tests.simulation.scenes.sentinels import DOWN_AFTER, NAME


def test_a_failover_follows_soon_after_down_after_and_the_old_primary_is_demoted(watched):
    scene = watched()
    (old,) = scene.primaries
    old.kill()
    assert DOWN_AFTER < scene.wait(lambda: scene.primaries, "a promotion") < DOWN_AFTER + 0.5
    (new,) = scene.primaries
    old.start()
    scene.settle()
    assert old.replication["master_host"] == new.ip


def test_priority_comes_before_offset_and_zero_is_never(watched):
    scene = watched(priorities=(100, 0, 20, 10))
    primary, *_, favourite = scene.nodes
    scene.cut([favourite], [primary])
    primary.write()
    assert scene.fail_over() is favourite


def test_the_offset_comes_before_the_run_id(watched):
    scene = watched(priorities=(100, 100, 100, 100))
    primary, *replicas = scene.nodes
    replicas.sort(key=lambda replica: replica.ask(probe.fields_of, "INFO", "server")["run_id"])
    scene.cut(replicas[:1], [primary])
    primary.write()
    assert scene.fail_over() is replicas[1]


def test_a_replica_long_out_of_touch_is_not_promoted(watched):
    scene = watched(priorities=(100, 100))
    primary, replica = scene.nodes
    scene.refuse([replica], [primary])
    scene.run(15 * DOWN_AFTER)
    primary.kill()
    scene.run(10)
    assert not scene.primaries
    assert "-failover-abort-no-good-slave" in scene.events


@pytest.mark.parametrize("limit", [1, 2])
def test_replicas_are_repointed_so_many_at_a_time(watched, limit):
    scene = watched(priorities=[100] * 6, parallel_syncs=limit, failover_timeout=60_000)
    old, *replicas = scene.nodes
    # Each sync then takes a second or two.
    scene.delay(replicas, replicas, 0.2)
    old.kill()
    counts = set()
    while scene.complaint():
        scene.run(0.1)
        repointed = [each for each in replicas if each.replication.get("master_host", old.ip) != old.ip]
        counts.add(sum(not replica.link_up for replica in repointed))
    assert max(counts) == limit


def test_a_minority_elects_nobody_even_with_a_quorum(watched):
    scene = watched(sentinels=5, quorum=2)
    scene.isolate(*scene.sentinels[:2], *scene.nodes[1:])
    scene.run(30)
    assert "+odown" in scene.events
    assert not scene.leaders


def test_suspicion_is_cleared_when_the_primary_returns(watched):
    scene = watched(priorities=(100, 0))
    scene.isolate(*scene.primaries)
    scene.run(4)
    scene.heal()
    scene.settle()
    verdicts = [event for event in scene.sentinels[0].events if event.endswith("down")]
    assert verdicts == ["+sdown", "+odown", "-sdown", "-odown"]


def test_a_split_vote_is_retried_without_waiting_out_the_timeout(watched):
    scene = watched(quorum=1, failover_timeout=180_000)
    # Hellos travel by the data nodes, so those are out of reach too until each has voted for itself.
    scene.cut(scene.sentinels, scene.machines)
    scene.primaries[0].kill()
    scene.wait(lambda: all(sentinel.candidacy == 1 for sentinel in scene.sentinels), "all to stand")
    scene.heal()
    scene.wait(lambda: scene.leaders, "a leader", limit=20)
    assert min(scene.leaders) > 1


def test_a_vote_outlasts_a_restart(watched):
    scene = watched()
    (primary,), voter = scene.primaries, scene.sentinels[0]
    request = "SENTINEL", "IS-MASTER-DOWN-BY-ADDR", primary.ip, primary.port, 5
    assert voter.call(*request, "a" * 40) == [0, b"a" * 40, 5]
    voter.cut_power()
    voter.start()
    assert voter.call(*request, "b" * 40) == [0, b"*", 5]


@pytest.mark.parametrize("event", ["+elected-leader", "+promoted-slave"])
def test_another_finishes_when_the_leader_dies(watched, event):
    scene = watched()
    for sentinel in scene.sentinels:
        sentinel.dies_at = event
    scene.primaries[0].kill()
    scene.wait(lambda: event in scene.events, event)
    for sentinel in scene.sentinels:
        sentinel.dies_at = None
    scene.settle()
    assert len(scene.leaders) == 2


def test_a_sentinel_that_missed_a_failover_adopts_the_newer_epoch(watched):
    scene = watched()
    (old,), late = scene.primaries, scene.sentinels[0]
    scene.isolate(old, late)
    scene.run(20)
    (new,) = (node for node in scene.primaries if node is not old)
    scene.heal()
    scene.settle()
    assert scene.primaries == [new]
    assert "+config-update-from" in late.events


def test_a_stalled_sentinel_tilts_and_acts_only_afterwards(watched):
    scene = watched(sentinels=1, quorum=1)
    (sentinel,) = scene.sentinels
    sentinel.freeze()
    scene.primaries[0].kill()
    scene.run(3)
    sentinel.thaw()
    scene.settle()
    assert sentinel.events.index("+tilt") < sentinel.events.index("-tilt") < sentinel.events.index("+sdown")


def test_a_primary_that_loads_too_long_after_a_restart_is_replaced(watched, restart_slowly):
    scene = watched(master_reboot_down_after_period=2000)
    old, *replicas = scene.nodes
    restart_slowly(old, old, 20)
    assert scene.wait(lambda: any(replica.leads for replica in replicas), "a promotion", limit=10) > 2


def test_a_sentinel_that_lost_its_file_is_counted_once(watched):
    scene = watched()
    reborn, other, _ = scene.sentinels
    reborn.wipe()
    reborn.start()
    scene.settle()
    scene.run(5)
    peers = [peer[peer.index(b"runid") + 1].decode() for peer in other.call("SENTINEL", "SENTINELS", NAME)]
    assert len(peers) == 2
    assert reborn.id in peers


def test_a_new_primary_is_not_judged_by_its_silence_as_a_replica(watched):
    scene = watched(priorities=(100, 100, 100))
    old, heir, _ = scene.nodes
    scene.refuse(scene.sentinels, [heir])
    scene.run(3 * DOWN_AFTER)
    old.call("FAILOVER", "TO", heir.ip, heir.port)
    scene.wait(lambda: heir.leads, "the handover")
    scene.heal()
    for sentinel, peer in zip(scene.sentinels, scene.sentinels[1:] + scene.sentinels[:1], strict=True):
        hello = f"{peer.ip},{peer.port},{peer.id},1,{NAME},{heir.ip},{heir.port},1"
        sentinel.ask(probe.ask, "PUBLISH", "__sentinel__:hello", hello)
    for sentinel in scene.sentinels:
        assert (sentinel.opinion["ip"], "s_down" in sentinel.opinion["flags"]) == (heir.ip, False)
    scene.settle()
    assert scene.primaries == [heir]
    assert "+odown" not in scene.events
