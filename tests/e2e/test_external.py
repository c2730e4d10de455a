"""A client that can reach no pod."""

import re

import pytest

from slotkeeper_operator.runtime.kubernetes import kinds
from tests.e2e.kube import apply, eventually, secret, uids
from tests.e2e.machines import crash
from tests.e2e.outside import SeenFromOutside, outside_of
from tests.e2e.redis_cluster import example, running
from tests.e2e.site import NAMESPACE, ApplicationError

CONFIG = {"cluster-node-timeout": 2000}


def outward(cluster):
    services = cluster.parts(kinds.SERVICE)
    return {name: service for name, service in services.items() if name.endswith("-external")}


def balance_all(outside, cluster):
    for name, service in outward(cluster).items():
        if not service["status"]["loadBalancer"]:
            outside.balance(name)


def assert_insiders_get_pod_addresses(cluster):
    def agrees():
        given = re.findall(r" (\S+):6379@", cluster.command(cluster.name, "CLUSTER", "NODES"))
        return sorted(given) == sorted(map(cluster.address_of, cluster.pods()))

    eventually(agrees, "insiders to be given the pods' addresses", ignoring=ApplicationError)


def fail_over_unattended(site, cluster, seen):
    shard = cluster.status().shards[0]
    [heir] = shard.followers
    with site.operator_stopped():
        crash(cluster.pods()[shard.primary])
        # Or it might be back before its replica is elected.
        with cluster.pending(shard.primary):
            eventually(lambda: cluster.command(heir, "ROLE")[0] == "master", "a failover")
            assert seen.missing() == []
    cluster.wait_healed()


def go_through_changes(site, cluster, seen, after_scaling_out, backlog):
    with seen.under_load() as writer:
        cluster.scale(3)
        after_scaling_out()
        cluster.wait_ready()
        assert cluster.status().shard_count == 3
        writer.wait_for_writes()
        assert_insiders_get_pod_addresses(cluster)

        fail_over_unattended(site, cluster, seen)
        writer.wait_for_writes()

        cluster.scale(2)
        cluster.wait_ready()
        writer.wait_for_writes()

        before = uids(cluster.pods())
        cluster.patch(config={"tcp-backlog": backlog})
        cluster.wait_ready()
        eventually(lambda: len(outward(cluster)) == len(cluster.pods()) + 1 == 5, "the drained shard to go")
        assert not before.items() & uids(cluster.pods()).items()
    assert_insiders_get_pod_addresses(cluster)
    assert cluster.missing() == []


def test_an_outsider_writes_through_every_change_by_node_ports_and_by_load_balancers(site, machines):
    def addresses_come_late():
        cluster.wait_for("Progressing", "no load balancer has given the Service public-2-")
        assert cluster.status().shards[2].slot_count == 0
        balance_all(outside, cluster)

    apply(NAMESPACE, secret("public-password", {"password": "sesame"}))
    document = example("external", shards=2, durability="sync", config=CONFIG, spreadPrimaries=False)
    with running(site, document) as cluster, outside_of(site) as outside:
        seen = SeenFromOutside(outside, document)
        with pytest.raises(ApplicationError, match=r"unreachable|Timeout"):
            seen.command("public-0-0", "PING")
        ports = {name: service["spec"]["ports"] for name, service in outward(cluster).items()}
        go_through_changes(site, cluster, seen, lambda: None, 100)
        assert {name: service["spec"]["ports"] for name, service in outward(cluster).items()} == ports

        cluster.patch(external={"type": "LoadBalancer", "annotations": {"example.com/name": "{member}"}})
        cluster.wait_for("Progressing", "no load balancer")
        balance_all(outside, cluster)
        cluster.wait_ready()
        assert all(member.external_address.endswith(":6379") for member in cluster.status().members)
        assert (
            outward(cluster)["public-0-1-external"]["metadata"]["annotations"]["example.com/name"]
            == "public-0-1"
        )
        go_through_changes(site, cluster, seen, addresses_come_late, 200)

        cluster.patch(external={"annotations": None})
        cluster.wait_ready()
        assert not any(service["metadata"].get("annotations") for service in outward(cluster).values())
        cluster.patch(external=None)
        cluster.wait_ready()
        assert outward(cluster) == {}
