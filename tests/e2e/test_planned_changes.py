"""Changes that somebody meant to make."""

import json

import pytest

from slotkeeper_operator.runtime.kubernetes import kinds, phases
from tests.e2e.kube import PATIENCE, apply, eventually, run
from tests.e2e.redis_cluster import RedisCluster, kubectl, manifest
from tests.e2e.site import IMAGE, NAMESPACE, NEXT_IMAGE


def restarted(cluster, before):
    return {name for name, pod in cluster.pods().items() if pod["metadata"]["uid"] != before[name][0]}


def test_upgrading_the_operator_restarts_nothing(site, demo):
    before = demo.lives()
    site.install(NEXT_IMAGE)
    demo.patch(config={"maxmemory-samples": 7})
    demo.wait_ready()
    assert demo.lives() == before
    assert demo.images() == {IMAGE}


def test_a_live_option_restarts_nothing(demo):
    before = demo.lives()
    demo.patch(config={"maxmemory": "300mb", "lazyfree-lazy-expire": True})
    demo.wait_ready()
    for pod in demo.pods():
        assert demo.command(pod, "CONFIG", "GET", "maxmemory")[1] == str(300 << 20)
        assert demo.command(pod, "CONFIG", "GET", "lazyfree-lazy-expire")[1] == "yes"
    assert demo.lives() == before


def test_a_new_image_rolls_one_member_of_a_shard_at_a_time_and_loses_no_write(demo):
    before = demo.lives()
    replicas = demo.with_role("replica")

    def has_rolled():
        running = [name for name, pod in demo.pods().items() if not kinds.is_terminating(pod)]
        assert {name.split("-")[1] for name in running} == {"0", "1", "2"}
        return demo.images() == {NEXT_IMAGE}

    with demo.under_load():
        demo.patch(image=NEXT_IMAGE, resources={"requests": {"cpu": "10m"}}, config={"tcp-backlog": 100})
        eventually(has_rolled, "the roll")
        demo.assert_whole()
    assert restarted(demo, before) == before.keys()
    assert demo.with_role("primary") == replicas
    assert demo.command("demo", "CONFIG", "GET", "tcp-backlog")[1] == "100"


@pytest.mark.parametrize(
    ("change", "undoing", "explanation"),
    [
        pytest.param(
            {
                "podTemplate": {
                    "spec": {
                        "containers": [
                            {"name": "redis", "image": "localhost/absent:1", "imagePullPolicy": "Never"}
                        ]
                    }
                }
            },
            {"podTemplate": None},
            "localhost/absent:1",
            id="missing image",
        ),
        pytest.param(
            {"podTemplate": {"spec": {"nodeSelector": {"disk": "none-has-this"}}}},
            {"podTemplate": None},
            "Unschedulable",
            id="unschedulable pod",
        ),
        pytest.param(
            {"config": {"no-such-option": 1}},
            {"config": {"no-such-option": None}},
            "no-such-option",
            id="refused option",
        ),
    ],
)
def test_a_bad_update_stops_at_the_first_replica_and_is_undone_by_reverting(
    demo, change, undoing, explanation
):
    before = demo.lives()
    replicas = demo.with_role("replica")
    demo.patch(**change)
    demo.wait_for("Degraded", explanation)
    [victim] = restarted(demo, before)
    assert victim in replicas
    assert demo.missing() == []
    demo.patch(**undoing)
    demo.assert_whole()
    assert restarted(demo, before) == {victim}


def test_a_misspelt_pod_template_touches_no_pod(demo):
    before = demo.lives()
    demo.patch(podTemplate={"spec": {"nodeSelecter": {"disk": "fast"}}})
    demo.wait_for("Degraded", "nodeSelecter")
    demo.patch(podTemplate=None)
    demo.wait_ready()
    assert demo.lives() == before


def test_draining_a_machine_with_primaries(site, demo):
    pod = next(pod for pod in demo.pods() if demo.machine_of(pod) != site.safe_machine)
    machine = demo.machine_of(pod)
    demo.promote(pod)
    demo.wait_ready()
    sibling = next(name for name in demo.pods() if name != pod and name[:-1] == pod[:-1])
    eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": sibling}}
    with demo.under_load() as writer:
        try:
            run(
                "kubectl",
                "drain",
                machine,
                f"--pod-selector={demo.selector}",
                "--delete-emptydir-data",
                f"--timeout={PATIENCE}s",
            )
            writer.wait_for_writes()
            assert not phases.is_ready(
                eventually(lambda: demo.pods().get(pod), "the evicted pod's successor")
            )
            path = f"{kinds.POD.path(NAMESPACE)}/{sibling}/eviction?dryRun=All"
            assert "disruption budget" in site.kube.request("POST", path, json=eviction).text
        finally:
            run("kubectl", "uncordon", machine)
        demo.assert_whole()


def test_a_larger_storage_size_grows_the_claims_or_says_why_not(site):
    storage_class = {
        "apiVersion": "storage.k8s.io/v1",
        "kind": "StorageClass",
        "metadata": {"name": "rigid"},
        "provisioner": "rancher.io/local-path",
        "volumeBindingMode": "WaitForFirstConsumer",
        "allowVolumeExpansion": False,
    }
    apply(NAMESPACE, storage_class)
    cluster = RedisCluster(
        site, manifest("disk", shards=1, replicasPerShard=0, storage={"storageClassName": "rigid"})
    )
    try:
        cluster.create()
        cluster.patch(storage={"size": "2Gi"})
        assert "must support resize" in cluster.wait_for("Degraded", "VolumeCannotGrow").message
        kubectl("patch", "storageclass/rigid", "-p", json.dumps({"allowVolumeExpansion": True}))
        cluster.patch(storage={"size": "3Gi"})
        cluster.wait_ready()
        assert (
            cluster.parts(kinds.CLAIM)["data-disk-0-0"]["spec"]["resources"]["requests"]["storage"] == "3Gi"
        )
    finally:
        cluster.purge()


def test_a_paused_cluster_is_left_alone(demo):
    demo.patch(paused=True, replicasPerShard=2)
    kubectl("delete", "service", "demo-nodes")
    generation = demo.get()["metadata"]["generation"]
    eventually(lambda: demo.status().observed_generation == generation, "the operator to look")
    assert "Paused" in [condition.reason for condition in demo.status().conditions]
    assert len(demo.pods()) == 6
    assert "demo-nodes" not in demo.parts(kinds.SERVICE)
    demo.patch(paused=False, replicasPerShard=1)
    demo.wait_ready()
    assert "demo-nodes" in demo.parts(kinds.SERVICE)
