"""What Kubernetes does to a cluster whose user has changed no default."""

import json

from slotkeeper_operator.runtime.kubernetes import kinds, names, tenancy
from tests.e2e.kube import PATIENCE, CommandError, apply, eventually, make_namespace, run, uids
from tests.e2e.redis_cluster import RedisCluster, kubectl, manifest, running
from tests.e2e.site import NAMESPACE, ApplicationError


def drain_each_machine(site, cluster):
    for machine in site.kube.workers():
        cluster.drain(machine)
        cluster.wait_healed()


def machines_of_primaries(cluster):
    return sorted(cluster.machine_of(row.primary) for row in cluster.status().shards)


def test_every_machine_is_drained_in_turn_and_then_one_dies(site, stop_machine):
    with running(site, manifest("plain")) as cluster:
        with cluster.under_load():
            drain_each_machine(site, cluster)
        assert cluster.wait_for("FaultTolerant").message == "any one machine or zone may be lost"
        assert machines_of_primaries(cluster) == site.kube.workers()
        stop_machine(site.kube.workers()[-1])
        cluster.fill(100, "after")
        assert cluster.missing() == []
        stop_machine.start_again()


def test_pods_that_a_drain_has_moved_go_back_to_the_empty_machine(site):
    with running(site, manifest("loose", storage={"ephemeral": True})) as cluster:
        with cluster.under_load():
            cluster.drain(site.kube.workers()[-1])
            eventually(lambda: "Relocating" in [event["reason"] for event in cluster.events()], "a restart")
            cluster.wait_for("FaultTolerant")
            cluster.assert_whole()
        assert machines_of_primaries(cluster) == site.kube.workers()


def test_a_failover_by_hand_loses_no_write_and_the_condition_names_the_crowded_machine(demo):
    with demo.under_load():
        for shard in range(3):
            old = demo.status().shards[shard].primary
            assert (
                demo.fail_over(shard) == f"{demo.status().shards[shard].primary} has taken over from {old}.\n"
            )
            assert names.annotation(demo.pods()[old], names.STEP_DOWN) is None
            demo.wait_healed()
            if not (tolerance := demo.status().condition("FaultTolerant")).holds:
                break
    assert f"the machine {machines_of_primaries(demo)[1]} holds" in tolerance.message


def test_a_full_node_is_never_killed_for_its_memory(site):
    with running(site, manifest("tight", shards=1, resources={"limits": {"memory": "200Mi"}})) as cluster:
        lives = cluster.lives()
        limit = "from slotkeeper_node.host import HOST; print(HOST.system.memory_limit())"
        assert int(kubectl("exec", "tight-0-0", "--", "python", "-c", limit)) == 200 << 20
        assert cluster.flood(4000, 100, "full") > 0
        assert cluster.missing() == []

        cluster.patch(config={"maxmemory-policy": "allkeys-lru"})
        cluster.wait_ready()
        for size, megabytes in ((300, 60), (2000, 100), (20_000, 100)):
            assert cluster.flood(size, megabytes, size) == 0
        [primary], [replica] = cluster.with_role("primary"), cluster.with_role("replica")

        # A slow disk makes a snapshot fork, and writes then copy its pages.
        cluster.command(primary, "CONFIG", "SET", "rdb-key-save-delay", 2000)
        eventually(lambda: cluster.command(primary, "BGSAVE"), "a fork", ignoring=ApplicationError)
        cluster.command(primary, "CONFIG", "SET", "rdb-key-save-delay", 0)
        cluster.flood(2000, 100, "forked")

        def full_syncs():
            return cluster.command(primary, "INFO", "stats").partition("sync_full:")[2].split()[0]

        before = full_syncs()
        # Cut off while more is written than the backlog holds, the replica needs a full sync.
        cluster.command(replica, "CONFIG", "SET", "masteruser", "nobody")
        cluster.command(primary, "CLIENT", "KILL", "TYPE", "replica")
        eventually(lambda: cluster.command(primary, "BGREWRITEAOF"), "a rewrite", ignoring=ApplicationError)
        cluster.flood(2000, 20, "missed")
        cluster.command(replica, "CONFIG", "SET", "masteruser", "slotkeeper-replication")
        cluster.flood(2000, 40, "during")
        eventually(lambda: full_syncs() != before, "a full sync")
        cluster.scale(2)
        cluster.wait_healed()
        now = cluster.lives()
        assert {name: now[name] for name in lives} == lives
        assert {restarts for _, restarts in now.values()} == {0}


def test_the_scale_subresource_works_with_shards_unset_and_the_field_stays_the_users(site):
    nowhere = {"spec": {"nodeSelector": {"disk": "none-has-this"}}}
    cluster = RedisCluster(site, manifest("unsized", replicasPerShard=0, podTemplate=nowhere))

    def apply_on_server(**more):
        document = cluster.document | {"spec": cluster.document["spec"] | more}
        kubectl("apply", "--server-side", "-f-", stdin=json.dumps(document))

    def scale():
        return kubectl("get", cluster.reference, "--subresource=scale", "-ojsonpath={.spec.replicas}")

    try:
        apply_on_server()
        cluster.status()
        assert scale() == "3"
        apply_on_server(shards=2)
        assert scale() == "2"
        apply_on_server()
        assert eventually(scale, "the default to return", ignoring=CommandError) == "3"
    finally:
        cluster.purge()


def test_pods_run_as_the_user_that_their_namespace_assigns(site):
    """The annotation and the refusal are OpenShift's. `kubectl apply` carries the removal of a default."""
    namespace, first = "assigned", 1000680000
    admission = {"apiVersion": "admissionregistration.k8s.io/v1", "metadata": {"name": namespace}}
    pods = {"apiGroups": [""], "apiVersions": ["v1"], "resources": ["pods"], "operations": ["CREATE"]}
    policy = {
        "matchConstraints": {
            "resourceRules": [pods],
            "namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": namespace}},
        },
        "validations": [
            {"expression": f"object.spec.securityContext.{id} >= {first}"} for id in ("runAsUser", "fsGroup")
        ],
    }
    rules = [
        admission | {"kind": "ValidatingAdmissionPolicy", "spec": policy},
        admission
        | {
            "kind": "ValidatingAdmissionPolicyBinding",
            "spec": {"policyName": namespace, "validationActions": ["Deny"]},
        },
    ]
    make_namespace(namespace)
    run("kubectl", "annotate", f"namespace/{namespace}", f"{tenancy.USER_RANGE}={first}/10000")
    template = {"spec": {"securityContext": {"runAsGroup": {"$patch": "delete"}}}}
    try:
        apply(namespace, *rules, manifest("own", shards=1, podTemplate=template))
        run(
            "kubectl",
            "-n",
            namespace,
            "wait",
            "--for=condition=Ready",
            "rediscluster/own",
            f"--timeout={PATIENCE}s",
        )
        assert run("kubectl", "-n", namespace, "exec", "own-0-0", "--", "id").startswith(f"uid={first} gid=0")
    finally:
        run("kubectl", "delete", f"namespace/{namespace}", "--wait=false")


def test_a_volume_that_names_its_machine_by_a_drivers_label_is_replaced_once_that_is_gone(site):
    def strand(claim, key):
        term = {"matchExpressions": [{"key": key, "operator": "In", "values": ["departed"]}]}
        common = {"accessModes": ["ReadWriteOnce"], "storageClassName": ""}
        volume = {"capacity": {"storage": "1Gi"}, "local": {"path": "/opt"}}
        volume["nodeAffinity"] = {"required": {"nodeSelectorTerms": [term]}}
        request = {"volumeName": claim, "resources": {"requests": {"storage": "1Gi"}}}
        labelled = {"apiVersion": "v1", "metadata": {"name": claim, "labels": names.group_labels("lvm", 0)}}
        apply(
            NAMESPACE,
            labelled | {"kind": "PersistentVolume", "spec": common | volume},
            labelled | {"kind": "PersistentVolumeClaim", "spec": common | request},
        )

    keys = {
        "data-lvm-0-1": "topology.topolvm.io/node",
        "data-lvm-0-2": "openebs.io/nodeid",
        "data-lvm-0-3": names.ZONE,
    }
    with running(site, manifest("lvm", shards=1, replicasPerShard=0)) as cluster:
        cluster.patch(paused=True, replicasPerShard=3)
        eventually(lambda: cluster.status().condition("Progressing").reason == "Paused", "the pause")
        for claim, key in keys.items():
            strand(claim, key)
        before = uids(cluster.parts(kinds.CLAIM))
        cluster.patch(paused=False)
        eventually(lambda: cluster.with_role("replica") == ["lvm-0-1", "lvm-0-2"], "new volumes")
        # A zone with no machine may get one again.
        cluster.wait_for("Degraded", "lvm-0-3 cannot start: Unschedulable")
        assert uids(cluster.parts(kinds.CLAIM))["data-lvm-0-3"] == before["data-lvm-0-3"]
    kubectl("delete", "pv", *keys, "--wait=false")


def test_a_manifest_over_the_claims_of_another_mode_starts_nothing_and_says_why(site):
    with running(site, manifest("reused", mode="replication", replicasPerShard=0)) as cluster:
        cluster.delete()
        other = RedisCluster(site, manifest("reused"))
        other.apply()
        assert "mode: replication" in other.wait_for("Degraded", "VolumesOfAnotherMode").message
        assert (other.pods(), list(other.parts(kinds.CLAIM))) == ({}, ["data-reused-0-0"])
        other.delete()
        cluster.apply()
        cluster.assert_whole()
