"""Accidents to the operator, the API server and the generated objects."""

import json
import time

import requests

from slotkeeper_operator.runtime.kubernetes import kinds
from tests.e2e.kube import CommandError, eventually, run, uids
from tests.e2e.machines import silent
from tests.e2e.redis_cluster import RedisCluster, kubectl, manifest, running
from tests.e2e.site import CHART, HOME, IMAGE, NAMESPACE, ApplicationError, use_crd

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


def leads_from(site, machine):
    """Deletes a leader that runs elsewhere. Its replacement may take the Lease before the standby does."""
    leader = site.leader()
    if site.operators()[leader]["spec"]["nodeName"] == machine:
        return True
    run("kubectl", "-n", HOME, "delete", "pod", leader)
    site.wait_for_operators()
    return False


def test_the_machine_with_the_primary_and_the_operator_falls_silent(site, machines):
    """With the chart's defaults. The application knows only the Service, which follows a label."""
    elsewhere = {"key": "kubernetes.io/hostname", "operator": "NotIn", "values": [site.safe_machine]}
    required = {"nodeSelectorTerms": [{"matchExpressions": [elsewhere]}]}
    document = manifest("ha", mode="sentinel", replicasPerShard=2, resources={"limits": {"memory": "300Mi"}})
    site.helm_install(
        IMAGE, affinity={"nodeAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": required}}
    )
    try:
        site.wait_for_operators()
        with running(site, document) as cluster:
            cluster.wait_for("FaultTolerant")
            assert cluster.pods()["ha-sentinel-0"]["spec"]["containers"][0]["resources"]["limits"] == {
                "memory": "256Mi"
            }
            if cluster.machine_of(cluster.status().shards[0].primary) == site.safe_machine:
                cluster.fail_over(0)
                cluster.wait_ready()
            machine = cluster.machine_of(cluster.status().shards[0].primary)
            eventually(lambda: leads_from(site, machine), f"the operator on {machine} to lead")
            operators = site.operators().keys()

            with silent(machine):
                began = time.monotonic()
                eventually(
                    lambda: cluster.command("ha", "SET", "after", 1), "a write", ignoring=ApplicationError
                )
                print(f"The Service took a write after {time.monotonic() - began:.0f} s.")
                assert site.kube.get(kinds.LEASE, HOME, "slotkeeper")["spec"]["holderIdentity"] in operators
            cluster.assert_whole()
    finally:
        site.install()


def test_an_edit_after_etcd_is_restored_is_carried_out(site, machines, demo):
    def version():
        return int(demo.get()["metadata"]["resourceVersion"])

    def write_until(resource_version):
        path, merge = (
            f"{kinds.POD.path(NAMESPACE)}/application",
            {"Content-Type": "application/merge-patch+json"},
        )
        for count in range(resource_version):
            change = {"metadata": {"annotations": {"count": f"{resource_version}-{count}"}}}
            if (
                int(
                    site.kube.request("PATCH", path, json=change, headers=merge).json()["metadata"][
                        "resourceVersion"
                    ]
                )
                > resource_version
            ):
                return

    def copy_etcd(source, target):
        machines.copy_etcd(source, target)
        site.kube.wait_for_api()

    copy_etcd("etcd", "etcd-backup")
    write_until(int(json.loads(site.kube.text("/api/v1/namespaces"))["metadata"]["resourceVersion"]) + 500)
    demo.patch(config={"slowlog-max-len": 41})
    demo.wait_ready()
    highest = version()
    copy_etcd("etcd-backup", "etcd")
    try:
        demo.patch(config={"slowlog-max-len": 42})
        assert version() < highest
        demo.wait_ready()
        assert demo.command("demo", "CONFIG", "GET", "slowlog-max-len")[1] == "42"
    finally:
        # Every watch in the cluster waits for the version at which it stood.
        write_until(highest + 100)


def test_the_operator_starts_before_its_crd_exists(site, demo):
    def health():
        return site.kube.request("GET", f"{kinds.POD.path(HOME)}/{operator}:8080/proxy/healthz")

    site.uninstall()
    run("kubectl", "delete", "-f", f"{CHART}/crds")
    try:
        eventually(lambda: not demo.pods(), "the cluster to go with the CRD")
        site.helm_install(
            IMAGE, "--skip-crds", replicas=1, nodeSelector={"kubernetes.io/hostname": site.safe_machine}
        )
        [operator] = eventually(site.operators, "the operator's pod")
        eventually(lambda: "CRD of RedisCluster is not installed" in health().text, "a complaint")
        assert health().status_code == requests.codes.unavailable
    finally:
        use_crd()
    eventually(lambda: demo.apply() or True, "the CRD to be served", ignoring=CommandError)
    demo.assert_whole()
    assert health().ok
    assert site.operators()[operator]["status"]["containerStatuses"][0]["restartCount"] == 0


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
