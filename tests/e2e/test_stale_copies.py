"""Accidents in which a stale copy, or an empty volume, could take the place of the newest."""

import re
from contextlib import ExitStack

import pytest

from slotkeeper_operator.runtime.kubernetes import kinds
from tests.e2e.kube import eventually, run, uids
from tests.e2e.machines import crash
from tests.e2e.redis_cluster import KEYS, RedisCluster, example, kubectl, manifest, running
from tests.e2e.site import REDIS_IMAGE, ApplicationError

SENTINEL_PORT = 26379
MORE_KEYS = KEYS + 2000


def primary_and_replica(cluster):
    row = cluster.status().shards[0]
    return row.primary, next(member.name for member in row.members if member.name != row.primary)


def test_a_stale_replica_is_scheduled_before_its_pending_primary(demo):
    primary, replica = primary_and_replica(demo)
    assert demo.machine_of(primary) != demo.machine_of(replica)
    with ExitStack() as primary_held:
        with demo.pending(replica):
            demo.fill(MORE_KEYS)
            primary_held.enter_context(demo.pending(primary))
        demo.wait_for("Degraded", f"acceptDataLoss to serve them from {replica}")
        assert demo.command(replica, "ROLE")[0] == "slave"
    demo.wait_healed()
    assert demo.missing(MORE_KEYS) == []


@pytest.mark.parametrize("name", ["again", "again-stock"])
def test_deleted_and_applied_again_with_a_stale_copy_that_has_more_keys(site, name):
    fields = {"engine": "redis", "image": REDIS_IMAGE} if name == "again-stock" else {}
    with running(site, manifest(name, mode="replication", **fields)) as cluster:
        primary, replica = primary_and_replica(cluster)
        assert cluster.command(primary, "MSET", *(f"old:{n // 2}" for n in range(300)))
        eventually(lambda: cluster.command(replica, "EXISTS", "old:149"), "the replica to catch up")
        with cluster.pending(replica):
            assert cluster.command(primary, "DEL", *(f"old:{n}" for n in range(150))) == 150
            cluster.fill(KEYS + 100)
            cluster.delete()
        cluster.apply()
        cluster.wait_healed()
        assert cluster.missing(KEYS + 100) == []
        assert cluster.command(cluster.name, "DBSIZE") == KEYS + 100


def test_the_new_primary_is_killed_after_a_failover_that_the_operator_missed(site, machines):
    with running(site, example("sentinel")) as sessions:
        old, new = primary_and_replica(sessions)

        def watched():
            question = ("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "sessions")
            return sessions.command("sessions-sentinel", *question, port=SENTINEL_PORT)[0]

        with site.operator_stopped():
            kubectl("delete", "pod", old, "--now")
            eventually(lambda: watched() == sessions.address_of(new), "the failover")
            sessions.fill(MORE_KEYS)
            crash(sessions.pods()[new])
            for pod in (old, new):
                eventually(
                    lambda pod=pod: sessions.command(pod, "ROLE")[0] == "slave",
                    f"{pod} to start again",
                    ignoring=ApplicationError,
                )
        sessions.wait_healed()
        assert sessions.missing(MORE_KEYS) == []


def test_with_no_status_the_only_copy_keeps_its_claim(site, stop_machine):
    RedisCluster(site, example("cluster")).purge()  # It would move off the deleted machine, and stay off.
    elsewhere = {"key": "kubernetes.io/hostname", "operator": "NotIn", "values": [site.safe_machine]}
    required = {
        "requiredDuringSchedulingIgnoredDuringExecution": {
            "nodeSelectorTerms": [{"matchExpressions": [elsewhere]}]
        }
    }
    template = {"spec": {"affinity": {"nodeAffinity": required}}}
    with running(site, manifest("alone", shards=1, replicasPerShard=0, podTemplate=template)) as alone:
        machine, claims = alone.machine_of("alone-0-0"), uids(alone.parts(kinds.CLAIM))
        alone.delete()
        stop_machine(machine)
        run("kubectl", "delete", "node", machine)
        alone.apply()
        assert re.search(
            "add [0-9a-f]{40} to spec.acceptDataLoss", alone.wait_for("Degraded", "VolumeKept").message
        )
        stop_machine.start_again()
        alone.assert_whole()
        assert uids(alone.parts(kinds.CLAIM)) == claims
