"""Members that stop, and that come back with or without their data."""

import pytest

from tests.simulation.scenes.cluster import TIMEOUT, seeds
from tests.simulation.scenes.machine import KEY, USUAL_SYNC_TIME, RefusedError


def restart_empty(member):
    member.wipe()
    member.volume.sync_time = USUAL_SYNC_TIME
    member.start()


def time_to_resume(cluster, primary):
    primary.kill()
    primary.start()
    return cluster.wait(lambda: cluster.server is primary, "the primary to resume")


@seeds
def test_a_whole_cluster_stops_promptly(formed):
    cluster, _ = formed()
    for member in cluster.machines:
        cluster.world.after(cluster.world.random.uniform(0, 0.03), member.stop)
    assert cluster.wait(lambda: not any(member.alive for member in cluster.machines), "all to stop") < 0.3


def test_a_primary_whose_replica_does_not_answer_still_stops(formed):
    cluster, [(primary, replica), *_] = formed()
    replica.freeze()
    primary.stop()
    assert cluster.wait(lambda: not primary.alive, "the primary to stop") < 2.1


@seeds
def test_a_primary_that_restarts_empty_is_replaced_by_its_replica(formed):
    cluster, [(primary, replica), *_] = formed(cluster_fast_failover="no")
    primary.write()
    restart_empty(primary)
    cluster.wait(lambda: cluster.server, "the slot to be served", step=0.001)
    assert cluster.server is replica
    cluster.settle()
    assert cluster.server is replica
    assert primary.value == replica.value == "written"


def restart_behind_a_frozen_replica(formed, lifetime=60, **options):
    """The primary comes back with a key that has a deadline, and without the last write."""
    cluster, [(primary, replica), *_] = formed(cluster_fast_failover="no", appendfsync="no")
    primary.call("SET", f"{{{KEY}}}brief", "", "EX", lifetime)
    time_to_resume(cluster, primary)
    cluster.settle()
    primary.write()
    primary.cut_power()
    replica.freeze()
    cluster.run(2)
    primary.start(**options)
    cluster.wait(lambda: primary.ready, "the files to load")
    return cluster, primary, replica


def assert_it_takes_over_when_thawed(cluster, replica):
    cluster.run(0.5)
    replica.thaw()
    cluster.wait(lambda: cluster.server, "the slot to be served", step=0.001)
    assert cluster.server is replica
    assert replica.call("GET", KEY) == b"written"


@pytest.mark.parametrize(
    "options",
    [{"lifetime": 2}, {"maxmemory": 1, "maxmemory_policy": "volatile-ttl"}],
    ids=["expiry", "eviction"],
)
@pytest.mark.usefixtures("harsh_power_cuts")
def test_a_restarted_primary_deletes_nothing_until_it_resumes(formed, options):
    cluster, _, replica = restart_behind_a_frozen_replica(formed, **options)
    assert_it_takes_over_when_thawed(cluster, replica)


@pytest.mark.parametrize(
    ("command", "error"),
    [
        (("FUNCTION", "FLUSH"), "READONLY"),
        (("FLUSHALL",), "READONLY"),
        (("EVAL", "return redis.call('FLUSHDB')", 0), "LOADING"),
    ],
)
@pytest.mark.usefixtures("harsh_power_cuts")
def test_a_restarted_primary_takes_no_write_without_keys_until_it_resumes(formed, command, error):
    cluster, primary, replica = restart_behind_a_frozen_replica(formed)
    reply = primary.send(*command)
    assert_it_takes_over_when_thawed(cluster, replica)
    cluster.settle()
    assert reply.result().message.startswith(error)


def test_a_write_without_keys_waits_for_a_restarted_primary_but_not_for_ever(formed):
    cluster, [(primary, replica), *_] = formed(cluster_fast_failover="no")
    primary.kill()
    primary.start()
    assert primary.call("FLUSHDB") == b"OK"
    cluster.settle()
    replica.freeze()
    primary.kill()
    primary.start()
    with pytest.raises(RefusedError, match="LOADING this node has restarted"):
        primary.call("FLUSHDB")


@pytest.mark.parametrize("slow", ["primary", "replica"])
def test_a_primary_that_restarts_empty_knows_of_a_replica_that_has_only_just_synced(formed, slow):
    cluster, [[primary], *_] = formed(replicas=0, cluster_fast_failover="no")
    replica = cluster.add_member()
    cluster.settle()
    primary.write()
    {"primary": primary, "replica": replica}[slow].volume.sync_time = 0.75
    primary.send("CLUSTER", "SAVECONFIG")
    replica.send("CLUSTER", "REPLICATE", primary.id)
    cluster.wait(lambda: replica.value, "the sync", step=0.001)
    restart_empty(primary)
    cluster.settle()
    assert primary.value == replica.value == "written"


@seeds
@pytest.mark.parametrize("handover", [True, False])
def test_a_primary_that_restarts_empty_just_after_its_election_knows_who_else_holds_the_data(
    formed, handover
):
    cluster, [(primary, *replicas), *_] = formed(replicas=1 if handover else 2)
    primary.write()
    if handover:
        replicas[0].send("CLUSTER", "FAILOVER")
    else:
        primary.wipe()
    cluster.wait(lambda: any(replica.leads for replica in replicas), "the election", step=0.001)
    restart_empty(next(replica for replica in replicas if replica.leads))
    if not handover:
        primary.start()
    cluster.settle()
    assert cluster.server.value == "written"


def test_a_member_that_was_fed_and_went_elsewhere_delays_a_restart_only_briefly_and_only_for_a_while(formed):
    cluster, [(primary, _), (_, other), _] = formed(cluster_fast_failover="no")
    with primary.inside() as core:
        core.recovery.expect(primary.sees(other))
    primary.call("CLUSTER", "SAVECONFIG")
    assert 3 <= time_to_resume(cluster, primary) < 3.3
    cluster.run(2 * TIMEOUT)
    assert time_to_resume(cluster, primary) < 0.3


@pytest.mark.parametrize(("accident", "kept"), [("wipe", "older"), ("kill", "newer")])
def test_after_a_long_outage_the_copy_with_more_data_leads(formed, accident, kept):
    cluster, [(primary, replica), *_] = formed()
    primary.write("older")
    replica.kill()
    primary.write("newer")
    getattr(primary, accident)()
    # It has not heard from its primary in this life, so its data counts as too old.
    replica.start()
    cluster.run(3 * TIMEOUT)
    primary.start()
    cluster.settle()
    assert primary.value == replica.value == kept


def test_a_restarted_primary_resumes_at_once_if_it_lacks_nothing(formed):
    cluster, [(primary, _), *_] = formed(cluster_fast_failover="no")
    primary.write()
    assert time_to_resume(cluster, primary) < 0.3


def test_every_member_restarts_at_another_s_address(formed):
    # A verdict that comes late stands until the next ping. With a short timeout, that is the routine one.
    timeout = 15
    cluster, _ = formed(cluster_node_timeout=timeout * 1000)
    ips = [member.ip for member in cluster.machines]
    for member in cluster.machines:
        member.kill()
    for member, ip in zip(cluster.machines, ips[1:] + ips[:1], strict=True):
        member.ip = ip
        member.start()
    assert cluster.settle() < timeout / 2


@pytest.mark.parametrize("mode", ["FORCE-IF-SILENT", "TAKEOVER-IF-SILENT"])
def test_a_failover_if_silent_spares_a_primary_that_is_back_or_busy(formed, mode):
    cluster, [(primary, replica), *_] = formed(cluster_replica_no_failover="yes")
    time_to_resume(cluster, primary)
    with pytest.raises(RefusedError, match="not silent"):
        replica.call("CLUSTER", "FAILOVER", mode)
    cluster.settle()
    primary.process.compute(2 * TIMEOUT)
    cluster.run(1.5 * TIMEOUT)
    with pytest.raises(RefusedError, match="not silent"):
        replica.call("CLUSTER", "FAILOVER", mode)
    cluster.run(TIMEOUT)
    cluster.settle()
    primary.kill()
    cluster.run(0.2)
    replica.call("CLUSTER", "FAILOVER", mode)
    cluster.wait(lambda: cluster.server is replica, "the replica to take over")


@pytest.mark.parametrize(("mode", "replaced"), [("FORCE", True), ("FORCE-IF-SILENT", False)])
def test_a_primary_returns_while_its_forced_replica_waits_for_votes(formed, mode, replaced):
    cluster, [(primary, replica), *others] = formed(cluster_replica_no_failover="yes")
    primary.kill()
    cluster.run(0.2)
    for voter, _ in others:
        voter.freeze()
    replica.call("CLUSTER", "FAILOVER", mode)
    primary.start()
    cluster.run(0.3)
    for voter, _ in others:
        voter.thaw()
    cluster.run(TIMEOUT)
    cluster.settle()
    assert (cluster.server is replica) == replaced
