"""Accidents to the operator, the API server and the generated objects."""

import json
import time

from slotkeeper_operator.runtime.kubernetes import kinds
from tests.e2e.kube import eventually, run, uids
from tests.e2e.redis_cluster import RedisCluster, kubectl, manifest, running
from tests.e2e.site import HOME

OUTAGE = 60


def test_the_api_server_is_away_for_a_minute(site, machines, demo):
    before = demo.lives()
    with demo.under_load() as writer:
        machines.stop_api()
        try:
            time.sleep(OUTAGE)
        finally:
            machines.start_api()
            site.kube.wait_for_api()
    assert writer.errors == {}
    demo.patch(config={"slowlog-max-len": 99})
    demo.wait_ready()
    assert demo.command("demo", "CONFIG", "GET", "slowlog-max-len")[1] == "99"
    assert demo.lives() == before


def test_two_operators_run_and_a_lease_decides(site, demo):
    site.install(replicas=2)
    try:
        leader = site.leader()
        [standby] = site.operators().keys() - {leader}
        demo.patch(config={"slowlog-max-len": 77})
        demo.wait_ready()
        assert site.metric("slotkeeper_pass_seconds_count", standby) == 0
        run("kubectl", "-n", HOME, "delete", "pod", leader, "--wait=false")
        demo.patch(config={"slowlog-max-len": 78})
        eventually(lambda: site.leader() != leader, "the other operator to lead")
        demo.wait_ready()
        assert site.kube.get(kinds.LEASE, HOME, "slotkeeper")["spec"]["holderIdentity"] == site.leader()
    finally:
        site.install()


def test_generated_objects_are_edited(demo):
    def specs():
        edited = (kinds.SERVICE, kinds.DISRUPTION_BUDGET, kinds.NETWORK_POLICY, kinds.STATEFUL_SET)
        return [{name: found["spec"] for name, found in demo.parts(kind).items()} for kind in edited]

    before, lives = specs(), demo.lives()
    kubectl("patch", "service/demo", "-p", json.dumps({"spec": {"selector": {"app": "elsewhere"}}}))
    kubectl("patch", "pdb/demo-0", "-p", json.dumps({"spec": {"maxUnavailable": 2}}))
    kubectl("label", "networkpolicy/demo", "slotkeeper.dev/cluster-")
    kubectl("set", "env", "statefulset/demo-1", "ADDED=1")
    eventually(lambda: specs() == before, "the edits to be undone")
    assert demo.lives() == lives


def test_generated_objects_are_deleted(demo):
    deleted = (kinds.SERVICE, kinds.DISRUPTION_BUDGET, kinds.NETWORK_POLICY, kinds.SECRET)
    before = {kind: uids(demo.parts(kind)) for kind in deleted}
    password = demo.target()["password"]
    kubectl("delete", "service,pdb,networkpolicy,secret", "-l", demo.selector)
    eventually(lambda: all(demo.parts(kind).keys() == before[kind].keys() for kind in deleted), "new objects")
    assert demo.target()["password"] == password
    shard = {name: uid for name, uid in uids(demo.pods()).items() if name.startswith("demo-2-")}
    kubectl("delete", "statefulset/demo-2")
    eventually(lambda: all(uids(demo.pods()).get(pod, uid) != uid for pod, uid in shard.items()), "new pods")
    demo.assert_whole()


def test_one_stuck_cluster_does_not_delay_another(site, demo):
    nowhere = {"spec": {"nodeSelector": {"disk": "none-has-this"}}}
    stuck = RedisCluster(
        site, manifest("stuck", shards=1, auth={"secretName": "absent"}, podTemplate=nowhere)
    )
    stuck.apply()
    try:
        assert "absent" in stuck.wait_for("Degraded", "SecretMissing").message
        stuck.patch(auth=None)
        stuck.wait_for("Degraded", "Unschedulable")
        demo.patch(config={"slowlog-max-len": 55})
        demo.wait_ready()
        assert not stuck.status().condition("Ready").holds
    finally:
        stuck.purge()


def test_somebody_elses_service_is_not_overwritten(site):
    kubectl("create", "service", "clusterip", "taken", "--tcp=80")
    cluster = RedisCluster(site, manifest("taken"))
    cluster.apply()
    try:
        cluster.wait_for("Degraded", "NameTaken")
        assert kubectl("get", "service/taken", "-ojsonpath={.spec.ports[*].port}") == "80"
    finally:
        cluster.purge()
        kubectl("delete", "service/taken")


def test_helm_uninstall_leaves_clusters_serving_and_deletable(site, demo):
    with running(site, manifest("spare", shards=1, replicasPerShard=0, storage={"ephemeral": True})) as spare:
        site.uninstall()
        try:
            with demo.under_load():
                demo.delete_pods(demo.status().shards[0].primary)
            assert demo.missing() == []
            spare.delete()
        finally:
            site.install()
    demo.assert_whole()
