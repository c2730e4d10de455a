"""When a primary is replaced, and by whom."""

import pytest

from tests.simulation.deployment.pod import NODE_PORT
from tests.simulation.scenes.cluster import TIMEOUT, seeds
from tests.simulation.scenes.machine import KEY


@seeds
def test_a_killed_primary_is_replaced_at_once(formed):
    cluster, [(primary, replica), *_] = formed()
    primary.kill()
    assert cluster.time_to_replace(replica) < 0.1


@pytest.mark.parametrize(("accident", "fast"), [("cut_power", "yes"), ("kill", "no")])
def test_a_silent_peer_gets_the_full_timeout_and_so_does_any_without_fast_failover(formed, accident, fast):
    cluster, [(primary, replica), *_] = formed(cluster_fast_failover=fast)
    getattr(primary, accident)()
    assert TIMEOUT <= cluster.time_to_replace(replica) <= 1.5 * TIMEOUT + 1


@pytest.mark.parametrize("shards", [1, 2])
def test_a_killed_primary_that_no_majority_could_replace_gets_the_full_timeout(formed, shards):
    cluster, [(primary, replica), *_] = formed(shards=shards)
    primary.kill()
    assert cluster.wait(lambda: not replica.is_ok, "the replica to stop serving") >= TIMEOUT


def test_one_node_s_word_that_a_primary_is_gone_is_not_enough(formed):
    cluster, [(primary, replica), (voter, _), _] = formed()
    for member in (replica, voter):
        with member.inside() as core:
            core.failure.suspect(member.sees(primary))
    cluster.run(TIMEOUT)
    assert not replica.is_primary


@seeds
def test_a_minority_stops_within_the_timeout_and_the_majority_recovers(formed):
    cluster, [(primary, replica), (_, companion), _] = formed()
    cluster.run(cluster.world.random.uniform(0, TIMEOUT))
    cluster.isolate(primary, companion)
    stopped = cluster.wait(lambda: not primary.is_ok, "the minority to stop")
    assert stopped <= TIMEOUT
    assert stopped + cluster.time_to_replace(replica) <= 1.5 * TIMEOUT + 1
    cluster.heal()
    cluster.settle()
    assert not primary.is_primary


@seeds
def test_a_primary_that_only_its_replica_hears_is_replaced_as_soon_as_a_silent_one(formed):
    cluster, [(primary, replica), *_] = formed()
    cluster.cut([primary], [member for member in cluster.machines if member not in (primary, replica)])
    assert TIMEOUT <= cluster.time_to_replace(replica) <= 1.5 * TIMEOUT + 0.5


def test_a_verdict_that_comes_after_its_cause_has_passed_deposes_nobody(formed):
    cluster, [(primary, replica), *others] = formed()
    for member in (replica, *(voter for voter, _ in others)):
        with member.inside() as core:
            core.failure.condemn(member.sees(primary))
    cluster.run(TIMEOUT / 2)
    assert not replica.is_primary


def test_the_replica_with_the_most_data_wins(formed):
    cluster, [(primary, *behind, ahead), *_] = formed(replicas=3)
    cluster.cut([primary], behind)
    primary.write()
    primary.kill()
    cluster.time_to_replace(ahead)
    assert list(cluster.winners.values()) == [ahead]


@seeds
def test_a_third_of_the_primaries_die_together(formed):
    cluster, shards = formed(shards=12)
    for primary, _ in shards[:4]:
        primary.kill()
    assert cluster.time_to_replace(*(replica for _, replica in shards[:4])) < 1


@seeds
def test_a_split_vote_is_tried_again_at_once(formed):
    cluster, shards = formed(shards=4)
    epoch = shards[0][0].view.current_epoch
    for _, replica in shards:
        replica.send("CLUSTER", "FAILOVER", "FORCE")
    assert cluster.time_to_replace(*(replica for _, replica in shards)) < 3
    assert max(cluster.winners) > epoch + 1


def test_a_replica_does_not_win_with_another_shard_s_offset(formed):
    cluster, [(first, mover), (second, replica), _] = formed()
    for value in range(50):
        first.write(value)
    cluster.cut([mover], [second])
    mover.call("CLUSTER", "REPLICATE", second.id)
    cluster.run(0.5)
    replica.kill()
    second.kill()
    cluster.run(3 * TIMEOUT)
    assert mover.sees(second).failed
    assert not mover.is_primary


@pytest.mark.parametrize(("factor", "no_failover", "age"), [(1, "no", 2 * TIMEOUT + 2), (0, "yes", 0)])
def test_a_replica_that_is_too_old_or_told_not_to_does_not_stand(formed, factor, no_failover, age):
    cluster, [(primary, replica), *_] = formed(
        cluster_replica_validity_factor=factor,
        cluster_replica_no_failover=no_failover,
        repl_ping_replica_period=1,
    )
    cluster.cut([replica], [primary], ports=(NODE_PORT,))
    cluster.run(age)
    primary.kill()
    cluster.run(3 * TIMEOUT)
    assert not replica.is_primary
    replica.call("CLUSTER", "FAILOVER", "FORCE")
    cluster.time_to_replace(replica)


def test_a_replica_that_is_still_loading_does_not_stand(formed, restart_slowly):
    cluster, [(primary, replica), *_] = formed(cluster_replica_validity_factor=0)
    restart_slowly(replica, primary, 3 * TIMEOUT)
    primary.kill()
    cluster.run(2 * TIMEOUT)
    assert replica.sees(primary).failed
    cluster.wait(lambda: replica.ready or replica.is_primary, "the replica to load")
    assert replica.ready
    assert cluster.time_to_replace(replica) < 1


def test_takeover_needs_no_majority(formed):
    cluster, shards = formed()
    for primary, _ in shards:
        primary.kill()
    cluster.run(2 * TIMEOUT)
    assert not cluster.winners
    # Two of them make a majority, which elects the third.
    for _, replica in shards[:2]:
        replica.call("CLUSTER", "FAILOVER", "TAKEOVER")
        cluster.run(0.05)
    cluster.time_to_replace(shards[2][1])
    for primary, _ in shards:
        primary.start()
    cluster.settle()
    assert all(replica.is_primary for _, replica in shards)


@pytest.mark.parametrize("migrates", ["yes", "no"])
@pytest.mark.parametrize("restarts", [False, True])
def test_of_two_takeovers_in_one_epoch_the_loser_keeps_its_keys_and_follows(formed, migrates, restarts):
    cluster, [(primary, *heirs)] = formed(shards=1, replicas=2, cluster_allow_replica_migration=migrates)
    primary.write()
    primary.kill()
    cluster.isolate(heirs[0])
    for heir in heirs:
        heir.process.after_turn = lambda: None  # which insists on one winner
        heir.call("CLUSTER", "FAILOVER", "TAKEOVER")
    assert heirs[0].view.myself.term == heirs[1].view.myself.term
    winner, loser = sorted(heirs, key=lambda heir: heir.id)
    cluster.run(1)
    loser.write("later")
    if restarts:
        winner.kill()
        cluster.winners.clear()
        winner.start()
    cluster.heal()
    cluster.wait(lambda: loser.value is None or not loser.is_primary, "one to give way", step=0.001)
    assert loser.value == "later"
    primary.start()
    cluster.settle()
    assert primary.value == winner.value == loser.value is not None


def test_a_partition_just_after_an_election_does_not_leave_two_majorities(formed):
    cluster, [(primary, replica), unaware, _] = formed(
        cluster_node_timeout=1000, cluster_require_full_coverage="no"
    )
    primary.freeze()
    cluster.wait(lambda: replica.is_primary, "the election", step=0.001)
    cluster.isolate(primary, *unaware)
    primary.thaw()
    overlap = 0
    for _ in range(50):
        cluster.run(0.1)
        overlap += 0.1 * (primary.serves_key and replica.serves_key)
    assert overlap <= 1
    assert not replica.is_ok


def test_in_sync_mode_a_dropped_replica_is_refused_and_the_primary_carries_on(formed):
    cluster, [(primary, replica), *_] = formed(durability="sync")
    cluster.cut([primary], [replica])
    assert primary.call("SET", KEY, "alone") == b"OK"
    primary.kill()
    cluster.run(3 * TIMEOUT)
    assert replica.core.env.data.ticket
    assert replica.sees(primary).failed
    assert not replica.is_primary
