"""One accident at a time, in simulated time, where a bound on how long something takes is exact."""

import pytest

from slotkeeper_node.cluster.admin import RefusedError
from slotkeeper_node.cluster.messages import Message, Pong, Reign, Trait, Update, VoteRequest
from slotkeeper_node.cluster.routing import Redirect, Request, route
from tests.simulation.cluster.cluster import SimulatedCluster, even_layout
from tests.simulation.cluster.data import PORT
from tests.simulation.cluster.node import BUS_PORT

TIMEOUT = 15_000
seeds = pytest.mark.parametrize("seed", range(3))


def formed(seed=0, shards=3, replicas=1, **options):
    cluster = SimulatedCluster(seed, **{"node_timeout": TIMEOUT, **options})
    return cluster, cluster.form(even_layout(shards), replicas)


def time_to_replace(cluster, *replicas):
    return cluster.wait(
        lambda: all(r.data.leading and r.view.cluster_ok for r in replicas), "a failover", 90_000
    )


def write(cluster, primary, value=1):
    primary.data.write(("key", 0, (value,)))
    cluster.world.run(20)


def cut(cluster, side):
    cluster.network.cut([n.host for n in side], [n.host for n in cluster.nodes if n not in side])


@seeds
def test_a_killed_primary_is_replaced_at_once(seed):
    cluster, [(primary, replica), *_] = formed(seed)
    primary.kill()
    assert time_to_replace(cluster, replica) < 100


@pytest.mark.parametrize(("power_off", "fast"), [(True, True), (False, False)])
def test_a_silent_peer_gets_the_full_timeout_and_so_does_any_without_fast_failover(power_off, fast):
    cluster, [(primary, replica), *_] = formed(fast_failover=fast)
    primary.kill(power_off=power_off)
    assert TIMEOUT <= time_to_replace(cluster, replica) <= 1.5 * TIMEOUT + 1000


@pytest.mark.parametrize("shards", [1, 2])
def test_a_killed_primary_that_no_majority_could_replace_gets_the_full_timeout(shards):
    cluster, [(primary, replica), *_] = formed(shards=shards)
    primary.kill()
    assert cluster.wait(lambda: not replica.view.cluster_ok, "the replica to stop serving") >= TIMEOUT


def test_one_node_s_word_that_a_primary_is_gone_is_not_enough():
    cluster, [(primary, replica), (voter, _), _] = formed()
    for node in (replica, voter):
        node.do(node.core.failure.suspect, node.view.members[primary.id])
    cluster.world.run(TIMEOUT)
    assert not replica.is_primary


@seeds
def test_a_minority_stops_within_the_timeout_and_the_majority_recovers(seed):
    cluster, [(primary, replica), (_, companion), _] = formed(seed)
    cluster.world.run(cluster.world.random.randrange(TIMEOUT))
    cut(cluster, [primary, companion])
    stopped = cluster.wait(lambda: not primary.view.cluster_ok, "the minority to stop")
    assert stopped <= TIMEOUT
    assert stopped + time_to_replace(cluster, replica) <= 1.5 * TIMEOUT + 1000
    cluster.network.heal()
    cluster.wait_until_converged()
    assert not primary.is_primary


@seeds
def test_the_replica_with_the_most_data_wins(seed):
    cluster, [(primary, *replicas), *_] = formed(seed, replicas=3)
    cluster.network.cut([primary.host], [replica.host for replica in replicas[:2]])
    write(cluster, primary)
    primary.kill()
    time_to_replace(cluster, replicas[2])


@seeds
def test_a_third_of_the_primaries_die_together(seed):
    cluster, shards = formed(seed, shards=12)
    for primary, _ in shards[:4]:
        primary.kill()
    assert time_to_replace(cluster, *(replica for _, replica in shards[:4])) < 1000


@seeds
def test_a_split_vote_is_tried_again_at_once(seed):
    cluster, shards = formed(seed, shards=4)
    epoch = shards[0][0].view.current_epoch
    for _, replica in shards:
        replica.do(replica.admin.fail_over, force=True)
    assert time_to_replace(cluster, *(replica for _, replica in shards)) < 3000
    assert max(cluster.invariants.winners) > epoch + 1


@seeds
def test_a_whole_cluster_stops_promptly(seed):
    cluster, _ = formed(seed)
    for node in cluster.nodes:
        cluster.world.after(cluster.world.random.randrange(30), node.stop)
    assert cluster.wait(lambda: not any(node.running for node in cluster.nodes), "every node to stop") < 300


def test_a_primary_whose_replica_does_not_answer_still_stops():
    cluster, [(primary, replica), *_] = formed()
    replica.process.pause()
    primary.stop()
    assert cluster.wait(lambda: not primary.running, "the primary to stop") < 2100


@seeds
def test_a_primary_that_restarts_empty_is_replaced_by_its_replica(seed):
    cluster, [(primary, replica), *_] = formed(seed, fast_failover=False)
    write(cluster, primary)
    primary.kill(lose_data=True)
    primary.start()
    cluster.wait(lambda: cluster.server_of(0), "the slot to be served", step=1)
    cluster.wait_until_converged()
    assert cluster.server_of(0) is replica
    assert primary.data.keys == replica.data.keys == {0: (1,)}


def restart_empty(primary):
    primary.disk.latency = (1, 8)
    primary.kill(lose_data=True)
    primary.start()


@pytest.mark.parametrize("slow", ["primary", "replica"])
def test_a_primary_that_restarts_empty_knows_of_a_replica_that_has_only_just_synced(slow):
    cluster, [[primary], *_] = formed(replicas=0, fast_failover=False)
    replica = cluster.add_node()
    cluster.wait_until_converged()
    write(cluster, primary)
    {"primary": primary, "replica": replica}[slow].disk.latency = (1500, 1500)
    primary.do(primary.view.touch)
    replica.do(replica.admin.replicate, primary.id, has_keys=False)
    cluster.wait(lambda: replica.data.keys, "the sync", step=1)
    restart_empty(primary)
    cluster.wait_until_converged()
    assert primary.data.keys == replica.data.keys == {0: (1,)}


@seeds
@pytest.mark.parametrize("handover", [True, False])
def test_a_primary_that_restarts_empty_just_after_its_election_knows_who_else_holds_the_data(seed, handover):
    cluster, [(primary, *replicas), *_] = formed(seed, replicas=1 if handover else 2)
    write(cluster, primary)
    if handover:
        replicas[0].do(replicas[0].admin.fail_over, force=False)
    else:
        primary.kill(lose_data=True)
    cluster.wait(lambda: any(replica.data.leading for replica in replicas), "the election", step=1)
    restart_empty(next(replica for replica in replicas if replica.data.leading))
    primary.start()
    cluster.wait_until_converged()
    assert cluster.server_of(0).data.keys == {0: (1,)}


def test_a_member_that_was_fed_and_went_elsewhere_delays_a_restart_only_briefly_and_only_for_a_while():
    cluster, [(primary, _), (_, other), _] = formed(fast_failover=False)
    primary.do(primary.core.recovery.expect, primary.view.members[other.id])
    for limits in (range(3000, 3300), range(300)):
        cluster.world.run(20)
        primary.kill()
        primary.start()
        assert cluster.wait(lambda: cluster.server_of(0) is primary, "the primary to resume") in limits
        cluster.world.run(2 * TIMEOUT)


@pytest.mark.parametrize("primary_loses_data", [True, False])
def test_after_a_long_outage_the_copy_with_more_data_leads(primary_loses_data):
    cluster, [(primary, replica), *_] = formed()
    write(cluster, primary)
    replica.kill()
    write(cluster, primary, 2)
    primary.kill(lose_data=primary_loses_data)
    replica.start()
    replica.data.link_down_for = lambda: 10**9
    cluster.world.run(3 * TIMEOUT)
    primary.start()
    cluster.wait_until_converged()
    assert replica.data.keys == {0: (1,) if primary_loses_data else (2,)}


def test_a_restarted_primary_resumes_at_once_if_it_lacks_nothing():
    cluster, [(primary, _), *_] = formed(fast_failover=False)
    write(cluster, primary)
    primary.kill()
    primary.start()
    assert cluster.wait(lambda: cluster.server_of(0) is primary, "the primary to resume") < 300


def test_a_replica_does_not_win_with_another_shard_s_offset():
    cluster, [(first, mover), (second, replica), _] = formed()
    for value in range(50):
        write(cluster, first, value)
    cluster.network.cut([mover.host], [second.host])
    mover.do(mover.admin.replicate, second.id, has_keys=True)
    cluster.world.run(500)
    replica.kill()
    second.kill()
    cluster.world.run(3 * TIMEOUT)
    assert mover.view.my_primary.failed
    assert not mover.is_primary


@pytest.mark.parametrize(("factor", "no_failover", "age"), [(1, False, 10**6), (0, True, 0)])
def test_a_replica_that_is_too_old_or_told_not_to_does_not_stand(factor, no_failover, age):
    cluster, [(primary, replica), *_] = formed(validity_factor=factor, no_failover=no_failover)
    replica.data.link_down_for = lambda: age
    primary.kill()
    cluster.world.run(3 * TIMEOUT)
    assert not replica.is_primary
    replica.do(replica.admin.fail_over, force=True)
    time_to_replace(cluster, replica)


def test_takeover_needs_no_majority():
    cluster, shards = formed()
    for primary, _ in shards:
        primary.kill()
    cluster.world.run(2 * TIMEOUT)
    assert not cluster.invariants.winners
    # Two of them make a majority, which elects the third.
    for _, replica in shards[:2]:
        replica.do(replica.admin.take_over)
        cluster.world.run(50)
    time_to_replace(cluster, shards[2][1])
    for primary, _ in shards:
        primary.start()
    cluster.wait_until_converged()
    assert all(replica.is_primary for _, replica in shards)


def test_a_new_shard_that_has_only_imported_keys_fails_over_too():
    cluster = SimulatedCluster(node_timeout=TIMEOUT)
    (source, _), _, _, (target, heir) = cluster.form([*even_layout(3), []])
    target.do(target.admin.open_slot, 0, source.id, importing=True)
    source.do(source.admin.open_slot, 0, target.id, importing=False)
    write(cluster, target)
    target.kill()
    time_to_replace(cluster, heir)
    cluster.world.run(100)
    assert route(source.core, Request(0, lambda: (0, 1))) == Redirect(source.view.members[heir.id], once=True)
    assert route(heir.core, Request(0, lambda: (1, 0), asking=True)) is None


def test_a_deposed_primary_forgets_a_move_that_its_successor_never_heard_of():
    cluster, [(primary, replica), (target, _), _] = formed()
    replica.kill()
    primary.do(primary.admin.open_slot, 0, target.id, importing=False)
    cluster.world.run(50)
    primary.kill(lose_data=True)
    replica.start()
    replica.do(replica.admin.take_over)
    cluster.world.run(50)
    primary.start()
    cluster.wait_until_converged()
    assert not primary.is_primary


def finish_an_import_unheard(cluster, source, target):
    """Slot 0 moves. The target's stream tells of that, and the target dies before its claim is sent."""
    target.do(target.admin.open_slot, 0, source.id, importing=True)
    source.do(source.admin.open_slot, 0, target.id, importing=False)
    write(cluster, target)
    target.disk.latency = (5000, 5000)
    for node in (target, source):
        node.do(node.admin.assign_slot, 0, target.id)
    cluster.world.run(20)
    target.kill()


def test_a_successor_claims_a_slot_that_its_primary_finished_importing():
    cluster, [(source, _), (target, heir), _] = formed()
    finish_an_import_unheard(cluster, source, target)
    time_to_replace(cluster, heir)
    target.start()
    cluster.wait_until_converged(60_000)
    assert cluster.server_of(0) is heir
    assert heir.data.keys == {0: (1,)}


def test_in_sync_mode_a_successor_reopens_a_slot_that_was_lost_with_its_keys():
    cluster, [(primary, replica), (taker, _), _] = formed(sync=True)
    write(cluster, primary)
    primary.process.pause()
    taker.do(taker.admin.assign_slot, 0, taker.id)
    taker.do(taker.view.bump_epoch)
    cluster.world.run(50)
    primary.kill()
    time_to_replace(cluster, replica)
    assert replica.view.open_slots == {0: (True, taker.id)}


def test_a_primary_that_hears_of_its_successor_passes_its_slots_on():
    _, [(primary, replica), *_] = formed()
    me = primary.view.myself
    slots = me.slots
    primary.do(primary.core.ownership.on_reign, Reign(replica.id, me.shard, me.term + 1))
    assert (me.primary.id, me.primary.slots) == (replica.id, slots)


def test_a_candidate_that_knows_none_of_its_shard_s_slots_is_told_them_first():
    cluster, [_, (primary, replica), _] = formed()
    primary.do(primary.view.bump_epoch)
    cluster.world.run(50)
    slots, misread = primary.view.myself.slots, replica.view.myself.primary
    primary.process.pause()
    replica.view.unassign(slots)
    misread.config_epoch = 0
    replica.do(replica.admin.fail_over, force=True)
    time_to_replace(cluster, replica)
    assert replica.view.myself.slots == slots


def test_a_candidate_does_not_count_the_vote_of_a_primary_that_another_voter_knows_is_replaced():
    cluster, [(deposed, successor), (aware, _), (primary, candidate)] = formed()
    cut(cluster, [deposed, candidate])
    successor.do(successor.admin.fail_over, force=True)
    time_to_replace(cluster, successor)
    cluster.world.run(50)
    link = aware.view.members[candidate.id].inbound
    request = candidate.core.outbox.header()._replace(current_epoch=aware.view.current_epoch + 1, forced=True)
    aware.core.receive(link, Message(request, VoteRequest()))
    for effect in aware.core.outbox.effects:
        candidate.core.receive(candidate.view.members[aware.id].link, effect.message)
    assert {voter.id for voter in candidate.view.voters} == {successor.id, aware.id, primary.id}


def test_a_deposed_primary_cannot_win_back_its_slots_with_a_greater_epoch():
    cluster, [(primary, replica), *_] = formed()
    cut(cluster, [primary])
    time_to_replace(cluster, replica)
    primary.view.observe_epoch(100)
    primary.do(primary.view.bump_epoch)
    cluster.network.heal()
    cluster.wait_until_converged()
    assert cluster.server_of(0) is replica


@pytest.mark.parametrize("sync", [False, True])
@pytest.mark.parametrize("restarted", [False, True])
def test_stale_word_of_a_former_primary_does_not_make_two_nodes_follow_each_other(sync, restarted):
    cluster, [(primary, replica), (teller, _), _] = formed(sync=sync, fast_failover=False)
    if restarted:
        primary.kill()
        primary.start()
    stale = Update(primary.view.current_epoch + 1, replica.id, primary.view.myself.slots)
    link = primary.core.link_accepted(teller.host, primary.host)
    primary.do(primary.core.receive, link, Message(teller.core.outbox.header(), stale))
    cluster.wait(lambda: cluster.server_of(0) is primary, "the primary to serve")


def test_a_partition_just_after_an_election_does_not_leave_two_majorities():
    cluster, [(primary, replica), unaware, _] = formed(node_timeout=1000, require_full_coverage=False)
    primary.process.pause()
    cluster.wait(lambda: replica.is_primary, "the election", step=1)
    cut(cluster, [primary, *unaware])
    primary.process.resume()
    for _ in range(50):
        cluster.world.run(100)
        cluster.invariants.check_slots(cluster.nodes)
    assert not replica.view.cluster_ok


@pytest.mark.parametrize("engine", ["slotkeeper", "redis"])
def test_a_late_pong_does_not_undo_a_failover(engine):
    cluster, [(primary, replica), (observer, _), _] = formed()
    header = replica.core.outbox.header()
    primary.kill()
    time_to_replace(cluster, replica)
    cluster.world.run(50)
    late = header._replace(current_epoch=replica.view.current_epoch)
    heir = observer.view.members[replica.id]
    observer.do(
        observer.core.receive,
        heir.link,
        Message(late._replace(stamp=None) if engine == "redis" else late, Pong([])),
    )
    assert heir.is_primary
    assert observer.view.owner(0) is heir


def test_a_replica_that_late_word_has_made_follow_its_sibling_finds_its_primary():
    cluster, [(primary, replica, sibling), *_] = formed(replicas=2)
    replica.do(replica.core.roles.follow, replica.view.members[sibling.id], same_shard=True)
    cluster.wait_until_converged()
    assert replica.view.myself.primary.id == primary.id


def test_a_replica_that_is_still_loading_does_not_stand():
    cluster, [(primary, replica), *_] = formed(validity_factor=0)
    replica.core.outbox.traits |= Trait.LOADING
    primary.kill()
    cluster.world.run(2 * TIMEOUT)
    assert not replica.is_primary
    replica.do(replica.core.data_loaded)
    assert time_to_replace(cluster, replica) < 1000


def test_a_slow_disk_delays_no_heartbeat():
    cluster, [(primary, _), *_] = formed(node_timeout=1000)
    for node in cluster.nodes:
        node.disk.latency = (20_000, 20_000)
    primary.do(primary.view.bump_epoch)
    troubled = cluster.world.run_until(
        lambda: any(n.view.troubled or not n.view.cluster_ok for n in cluster.nodes), 30_000
    )
    assert troubled is None


def test_a_forgotten_node_stays_forgotten_until_it_is_met_again():
    cluster, [(first, gone), (_, absent), _] = formed()
    cut(cluster, [absent])
    cluster.world.run(2 * TIMEOUT)
    first.do(first.admin.forget, gone.id)
    gone.do(gone.admin.reset, hard=False, has_keys=False)
    cluster.world.run(120_000)
    first.kill()
    first.start()
    cluster.network.heal()
    cluster.world.run(2 * TIMEOUT)
    assert [node for node in cluster.nodes if gone.id in node.view.members] == [gone]

    gone.do(gone.admin.meet, absent.host, PORT, BUS_PORT)
    assert cluster.wait_until_converged() < 1000


def test_forgetting_a_working_primary_is_local_and_wears_off():
    cluster, [(first, _), (second, _), (third, _)] = formed()
    first.do(first.admin.forget, second.id)
    cluster.world.run(59_000)
    assert second.id not in first.view.members
    assert second.id in third.view.members
    with pytest.raises(RefusedError, match="Unknown node"):
        first.admin.forget(second.id)
    cluster.wait_until_converged()


def test_every_member_restarts_at_another_s_address():
    cluster, _ = formed()
    hosts = [node.host for node in cluster.nodes]
    for node in cluster.nodes:
        node.kill()
    for node, host in zip(cluster.nodes, hosts[1:] + hosts[:1], strict=True):
        node.host = host
        node.start()
    assert cluster.wait_until_converged() < TIMEOUT / 2


@pytest.mark.parametrize(("barrier", "moves"), [(1, 1), (2, 0)])
def test_a_spare_replica_moves_to_an_orphaned_primary(barrier, moves):
    cluster, [(orphan, *lost), *_] = formed(replicas=2, migration_barrier=barrier)
    for replica in lost:
        replica.kill()
    cluster.world.run(4 * TIMEOUT)
    assert sum(not replica.failed for replica in orphan.view.myself.replicas) == moves


def test_a_failure_report_expires():
    cluster, [(_, replica), (second, _), (third, _)] = formed()
    members, failure = replica.view.members, replica.core.failure
    cluster.network.cut([replica.host], [second.host])
    cluster.world.run(100)
    failure.report(members[second.id], members[third.id])
    cluster.world.run(2 * TIMEOUT)
    assert failure.count_reports(members[third.id]) == 1
    cluster.world.run(1)
    assert failure.count_reports(members[third.id]) == 0


def test_in_sync_mode_a_dropped_replica_is_refused_and_the_primary_carries_on():
    cluster, [(primary, replica), *_] = formed(sync=True)
    cluster.network.cut([primary.host], [replica.host])
    acknowledged = []
    write(cluster, primary)
    primary.data.when_stable(lambda: acknowledged.append(True))
    cluster.wait(lambda: acknowledged, "the replica to be dropped")
    primary.kill()
    cluster.world.run(3 * TIMEOUT)
    assert replica.data.ticket
    assert replica.view.my_primary.failed
    assert not replica.is_primary
