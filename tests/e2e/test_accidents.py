"""Accidents to pods, addresses, volumes and machines."""

import re
from collections import defaultdict

import pytest

from slotkeeper_operator.runtime.kubernetes import kinds
from tests.e2e.kube import eventually, run
from tests.e2e.machines import silent
from tests.e2e.redis_cluster import KEYS, kubectl, manifest, running
from tests.e2e.site import ApplicationError


def addresses(cluster):
    return {name: pod["status"].get("podIP") for name, pod in cluster.pods().items()}


def node_ids(cluster):
    return {member.name: member.id for member in cluster.status().members}


def crowded_machine(site, cluster):
    """A machine that may die, and its pods: at least two, of different shards."""
    pods = defaultdict(dict)
    for name, pod in cluster.pods().items():
        pods[pod["spec"]["nodeName"]][name.split("-")[1]] = name
    pods.pop(site.safe_machine, None)
    machine = max(pods, key=lambda machine: len(pods[machine]))
    assert len(pods[machine]) >= 2
    return machine, sorted(pods[machine].values())


def machine_with_one_primary(site, cluster):
    """A machine that may die, and that primary. The other two can vote for its replica."""
    machine, (primary, *others) = crowded_machine(site, cluster)
    cluster.promote(primary)
    for pod in others:
        cluster.promote(partner_of(pod))
    cluster.wait_ready()
    return machine, primary


def partner_of(pod):
    return pod[:-1] + {"0": "1", "1": "0"}[pod[-1]]


def wait_missed(site, machine):
    def is_missed():
        conditions = site.kube.get(kinds.MACHINE, None, machine)["status"]["conditions"]
        return any(c["type"] == "Ready" and c["status"] == "Unknown" for c in conditions)

    eventually(is_missed, "Kubernetes to miss the machine")


def swap_addresses(machines, first_cluster, first, second_cluster, second):
    """Both pods are on one machine. The second is held down while the first takes its address."""
    machine = first_cluster.machine_of(first)
    swapped = (second_cluster.address_of(second), first_cluster.address_of(first))
    second_cluster.patch(paused=True)
    generation = second_cluster.get()["metadata"]["generation"]
    eventually(lambda: second_cluster.status().observed_generation == generation, "the pause")
    kubectl("delete", "statefulset", second.rpartition("-")[0], "--cascade=orphan")
    kubectl("delete", "pod", second)
    machines.give_next_pod(machine, swapped[0])
    first_cluster.delete_pods(first)
    eventually(lambda: first_cluster.address_of(first), "an address")
    machines.give_next_pod(machine, swapped[1])
    second_cluster.patch(paused=False)
    eventually(lambda: addresses(second_cluster).get(second), "an address")
    assert (first_cluster.address_of(first), second_cluster.address_of(second)) == swapped


def lose_volumes(cluster, *pods):
    kubectl("delete", "pvc", *(f"data-{pod}" for pod in pods), "--wait=false")
    cluster.delete_pods(*pods)


def test_all_pods_restart_at_once_with_new_addresses(demo):
    before, ids = addresses(demo), node_ids(demo)
    demo.delete_pods(*before)
    demo.assert_whole()
    assert not set(addresses(demo).values()) & set(before.values())
    assert node_ids(demo) == ids


def test_two_pods_swap_addresses(site, machines, demo):
    _, (first, second, *_) = crowded_machine(site, demo)
    swap_addresses(machines, demo, first, demo, second)
    demo.assert_whole()
    assert "All nodes agree" in demo.check()


def test_an_address_goes_to_another_clusters_pod(site, machines, demo):
    pod = demo.status().shards[0].primary
    beside = {"spec": {"nodeSelector": {"kubernetes.io/hostname": demo.machine_of(pod)}}}
    with running(site, manifest("other", shards=1, replicasPerShard=0, podTemplate=beside)) as other:
        swap_addresses(machines, other, "other-0-0", demo, pod)
        demo.assert_whole()
        other.assert_whole()
        assert len(other.command("other-0-0", "CLUSTER", "NODES").splitlines()) == 1
        assert len(demo.command(pod, "CLUSTER", "NODES").splitlines()) == 6


def test_the_first_pods_volume_is_lost(demo):
    demo.promote("demo-0-0")
    demo.wait_ready()
    old_id = node_ids(demo)["demo-0-0"]
    lose_volumes(demo, "demo-0-0")
    demo.assert_whole()
    assert "demo-0-0" in demo.with_role("replica")
    for pod in demo.pods():
        assert old_id not in demo.command(pod, "CLUSTER", "NODES")


def test_a_whole_shard_is_lost_and_serving_it_empty_takes_the_users_word(demo):
    lost = demo.status().shards[2]
    held = demo.command(lost.primary, "DBSIZE")
    other = demo.status().shards[0].primary
    untouched = demo.command(other, "DBSIZE")
    lose_volumes(demo, "demo-2-0", "demo-2-1")
    condition = demo.wait_for("Degraded", "acceptDataLoss")
    assert lost.slots.split(",")[0] in condition.message
    assert demo.command(other, "DBSIZE") == untouched
    demo.patch(acceptDataLoss=re.findall(r"\b[0-9a-f]{40}\b", condition.message))
    demo.wait_healed()
    assert 0 < len(demo.missing()) <= min(held, KEYS // 2)
    demo.patch(acceptDataLoss=None)
    demo.fill()


def test_a_machine_dies_and_later_returns(site, demo, stop_machine):
    machine, primary = machine_with_one_primary(site, demo)
    ids = node_ids(demo)
    with demo.under_load(confirmed=True):
        stop_machine(machine)
        eventually(lambda: primary not in demo.with_role("primary"), "a failover")
        assert demo.missing() == []
        stop_machine.start_again()
        demo.assert_whole()
    assert node_ids(demo) == ids


@pytest.mark.usefixtures("machines")
@pytest.mark.parametrize("durability", ["sync", "async"])  # The default last, for later tests.
def test_a_machine_falls_silent_and_is_later_heard_again(site, demo, durability):
    demo.patch(durability=durability)
    demo.wait_ready()
    machine, primary = machine_with_one_primary(site, demo)
    assert demo.command(primary, "CONFIG", "GET", "durability")[1] == durability
    lives, meanwhile = demo.lives(), f"while-silent-{durability}"
    # Only `sync` promises to keep a write that no replica has confirmed.
    with demo.under_load(confirmed=durability == "async"):
        with silent(machine):
            with pytest.raises(ApplicationError, match="Timeout"):
                demo.command(primary, "PING")
            eventually(lambda: partner_of(primary) in demo.with_role("primary"), "a failover")
            demo.fill(100, meanwhile)
            wait_missed(site, machine)
            demo.wait_for("Degraded")
        demo.assert_whole()
    assert demo.missing(100, meanwhile) == []
    assert demo.command(primary, "ROLE")[0] == "slave"
    assert demo.lives() == lives


def test_most_primaries_are_lost_for_good(site, demo, stop_machine):
    machine, pods = crowded_machine(site, demo)
    for pod in pods:
        demo.promote(pod)
    demo.wait_ready()
    survivors = [pod for pod in demo.with_role("replica") if pod[:-1] in {lost[:-1] for lost in pods}]
    stop_machine(machine)
    wait_missed(site, machine)
    demo.wait_for("Degraded")
    assert [demo.command(pod, "ROLE")[0] for pod in survivors] == ["slave"] * len(survivors)
    run("kubectl", "delete", "node", machine)
    eventually(lambda: set(survivors) <= set(demo.with_role("primary")), "the takeover")
    demo.assert_whole()
    assert machine not in map(demo.machine_of, demo.pods())
    demo.purge()  # Its pods now crowd two machines, which the other tests do not expect.
