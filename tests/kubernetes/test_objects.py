"""Objects whose effect a test cluster cannot show: it enforces no policy, and resizes no disk."""

import asyncio
from types import SimpleNamespace

import pytest

from slotkeeper_operator.runtime.kubernetes import names, objects, pod
from slotkeeper_operator.runtime.kubernetes.api import ApiError
from slotkeeper_operator.runtime.kubernetes.growth import Growth
from slotkeeper_operator.spec import Mode, Spec
from slotkeeper_operator.spec.credentials import Credentials
from slotkeeper_operator.spec.settings import Settings

TEMPLATE = pod.template(pod.Blueprint("demo", Settings(Spec(), Credentials(("key",))), pod.Image("any")), 1)
SHARD = {"matchLabels": {names.CLUSTER_LABEL: "demo", names.SHARD_LABEL: "1"}}


def test_a_shards_members_prefer_other_hosts_and_zones_and_require_neither():
    [(strength, terms)] = TEMPLATE["spec"]["affinity"]["podAntiAffinity"].items()
    assert strength.startswith("preferred")
    assert [term["podAffinityTerm"] for term in terms[:2]] == [
        {"topologyKey": key, "labelSelector": SHARD}
        for key in ("kubernetes.io/hostname", "topology.kubernetes.io/zone")
    ]


def test_a_shards_disruption_budget_spares_one_of_its_pods():
    assert objects.disruption_budget("demo", 1)["spec"] == {"maxUnavailable": 1, "selector": SHARD}
    assert SHARD["matchLabels"].items() <= TEMPLATE["metadata"]["labels"].items()


@pytest.mark.parametrize(("mode", "ports"), [("cluster", {6379, 16379}), ("sentinel", {6379, 26379})])
def test_a_mesh_is_told_of_every_port_between_members(mode, ports):
    headless, *_ = services = objects.services("demo", Mode(mode))
    assert {(port["port"], port["targetPort"]) for port in headless["spec"]["ports"]} == {
        (n, n) for n in ports
    }
    assert {port["appProtocol"] for service in services for port in service["spec"]["ports"]} == {"tcp"}


def test_the_network_policy_lets_a_mesh_in_and_keeps_strangers_from_the_bus():
    rules = objects.network_policy("demo")["spec"]["ingress"]
    open_to_all = {port["port"] for rule in rules if "from" not in rule for port in rule["ports"]}
    assert open_to_all >= {6379, 9121, 15008, 4143}
    assert names.BUS_PORT not in open_to_all


def claim(name, size, **status):
    spec = {"resources": {"requests": {"storage": size}}}
    return {"metadata": {"name": name}, "spec": spec, "status": {"phase": "Bound"} | status}


def grow(claims, refusal=None):
    asked = {}

    async def patch(seen, change):
        if refusal:
            raise refusal
        asked[seen["metadata"]["name"]] = change["spec"]["resources"]["requests"]["storage"]

    inventory = SimpleNamespace(writing=lambda kind: SimpleNamespace(patch=patch))
    return asked, [problem.message for problem in asyncio.run(Growth(inventory).grow(claims, "2Gi"))]


def test_only_bound_claims_that_are_too_small_are_grown():
    claims = [claim("small", "1Gi"), claim("same", "2048Mi"), claim("large", "3Gi")]
    assert grow([*claims, claim("new", "1Gi", phase="Pending")]) == ({"small": "2Gi"}, [])


@pytest.mark.parametrize(
    ("stored", "refusal", "message"),
    [
        (claim("a", "1Gi"), ApiError(403, "no expansion"), "a cannot grow to 2Gi: no expansion"),
        (claim("a", "2Gi", conditions=[{"type": "NodeResizeError", "message": "full"}]), None, "a: full"),
    ],
    ids=["refused", "failed later"],
)
def test_a_claim_that_cannot_grow_says_why(stored, refusal, message):
    assert grow([stored], refusal) == ({}, [message])
