"""The Services for outsiders, and the addresses that are read from them."""

import pytest

from slotkeeper_operator.members import Address, Member, Phase
from slotkeeper_operator.runtime.kubernetes import exposure, names, objects, pod
from slotkeeper_operator.spec import API_VERSION, KIND, ManifestError, parse_manifest
from slotkeeper_operator.spec.credentials import Credentials
from slotkeeper_operator.spec.settings import Settings

MEMBER = Member("demo-0-0", 0, 0, Phase.RUNNING)
POD = {"status": {"hostIP": "192.0.2.1"}}


def spec_of(**fields):
    return parse_manifest(
        {"apiVersion": API_VERSION, "kind": KIND, "metadata": {"name": "a"}, "spec": fields}
    ).spec


def stored(spec, *ingress):
    """As the API server would have them."""
    services = {it["metadata"]["name"]: it for it in exposure.services("demo", spec, [MEMBER.name])}
    for service in services.values():
        service["spec"]["ports"][0]["nodePort"] = 30001
        service["status"] = {"loadBalancer": {"ingress": list(ingress)}}
    return services


@pytest.mark.parametrize(
    ("external", "ingress", "address"),
    [
        ({"type": "NodePort"}, {}, ("192.0.2.1", 30001)),
        ({"type": "NodePort", "host": "redis.example.com"}, {}, ("redis.example.com", 30001)),
        ({"type": "LoadBalancer"}, {"ip": "192.0.2.9"}, ("192.0.2.9", 6379)),
        ({"type": "LoadBalancer"}, {"hostname": "lb.example.com"}, ("lb.example.com", 6379)),
        (
            {"type": "LoadBalancer", "host": "{member}.example"},
            {"ip": "192.0.2.9"},
            ("demo-0-0.example", 6379),
        ),
    ],
)
def test_a_members_address_is_read_from_its_service(external, ingress, address):
    spec = spec_of(external=external)
    member = exposure.locate("demo", spec, MEMBER, POD, live := stored(spec, ingress))
    assert (member.external, member.unexposed) == (Address(*address), "")
    moves_with_pod = external == {"type": "NodePort"}
    assert exposure.node_ports(spec, [MEMBER.name], live) == ({MEMBER.name: 30001} if moves_with_pod else {})


@pytest.mark.parametrize(("mode", "service"), [("cluster", "demo-0-0"), ("sentinel", "demo")])
def test_a_load_balancer_that_has_not_come_is_named(mode, service):
    spec = spec_of(mode=mode, external={"type": "LoadBalancer", "host": "{member}.example.com"})
    member = exposure.locate("demo", spec, MEMBER, POD, stored(spec))
    assert member.external is None
    assert member.unexposed == f"no load balancer has given the Service {service}-external an address"


def test_the_host_of_a_spec_that_was_refused_is_not_announced():
    live = stored(spec_of(external={"type": "LoadBalancer"}), {"ip": "192.0.2.9"})
    refused = spec_of(external={"type": "NodePort", "host": "redis.example.com"})
    assert exposure.locate("demo", refused, MEMBER, POD, live).external == Address("192.0.2.9", 6379)


def test_only_the_port_for_outsiders_is_exposed():
    spec = spec_of(external={"type": "NodePort", "annotations": {"dns": "{member}.example.com"}})
    services = stored(spec).values()
    assert [port["targetPort"] for it in services for port in it["spec"]["ports"]] == [6380, 6380]
    assert [it["metadata"]["annotations"]["dns"] for it in services] == [
        "demo.example.com",
        "demo-0-0.example.com",
    ]
    for external in (False, True):
        assert (
            {"port": 6380} in objects.network_policy("demo", external=external)["spec"]["ingress"][1]["ports"]
        ) == external


@pytest.mark.parametrize("mode", ["replication", "sentinel"])
def test_outside_cluster_mode_one_service_follows_the_primary_of_either_engine(mode):
    spec = spec_of(mode=mode, engine="redis", external={"type": "NodePort"})
    [service] = stored(spec).values()
    assert service["spec"]["selector"][names.ROLE_LABEL] == "primary"
    assert [port["targetPort"] for port in service["spec"]["ports"]] == [6379]
    assert "external-port" not in Settings(spec, Credentials(("key",))).live_options


def test_exposing_a_cluster_restarts_nothing():
    plain, exposed = (
        pod.Blueprint("demo", Settings(spec, Credentials(("key",))), pod.Image("any"))
        for spec in (spec_of(), spec_of(external={"type": "NodePort"}))
    )
    assert plain.revision == exposed.revision


@pytest.mark.parametrize(
    ("fields", "complaint"),
    [
        ({"engine": "redis", "external": {"type": "NodePort"}}, "stock Redis gives all clients"),
        ({"external": {"type": "LoadBalancer", "host": "example.com"}}, "host must hold {member}"),
        ({"external": {"type": "NodePort", "host": "a 1\nport"}}, "spec.external.host"),
        ({"external": {"type": "NodePort", "host": "{member}{member}"}}, "spec.external.host"),
        ({"external": {"type": "ClusterIP"}}, "spec.external.type"),
        ({"external": {"type": "NodePort", "hosts": "a"}}, "did you mean host"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(fields, complaint):
    with pytest.raises(ManifestError, match=complaint):
        spec_of(**fields)
