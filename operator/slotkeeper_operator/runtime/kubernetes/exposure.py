"""The Services by which outsiders come in, and the addresses that Kubernetes gives them."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from slotkeeper_operator.members import Address, Member
from slotkeeper_operator.runtime.kubernetes import kinds, names, objects
from slotkeeper_operator.runtime.kubernetes.kinds import Object
from slotkeeper_operator.spec import Spec
from slotkeeper_operator.spec.external import EXTERNAL_PORT, MEMBER, ServiceType
from slotkeeper_operator.status import Role

_POD_LABEL = "statefulset.kubernetes.io/pod-name"
_HOST = "slotkeeper.dev/external-host"


def services(cluster: str, spec: Spec, members: Iterable[str]) -> list[Object]:
    if (external := spec.external) is None:
        return []

    def service(owner: str, selector: dict[str, str], target: int, **more: object) -> Object:
        annotations = {key: value.replace(MEMBER, owner) for key, value in external.annotations.items()}
        if external.host:
            annotations[_HOST] = external.host.replace(MEMBER, owner)
        return {
            "metadata": {"name": names.external_name(owner), "annotations": annotations},
            "spec": {
                "type": external.type.value,
                "selector": {names.CLUSTER_LABEL: cluster} | selector,
                "ports": [objects.service_port("redis", names.NODE_PORT, target)],
                **more,
            },
        }

    if not spec.redirects_outsiders:
        return [service(cluster, {names.ROLE_LABEL: Role.PRIMARY.value}, names.NODE_PORT)]
    # Clients are sent to a member before its probe has passed, and by it while it stops.
    own = (
        service(name, {_POD_LABEL: name}, EXTERNAL_PORT, publishNotReadyAddresses=True) for name in members
    )
    return [service(cluster, {}, EXTERNAL_PORT), *own]


def locate(
    cluster: str, spec: Spec, member: Member, pod: Object | None, live: Mapping[str, Object]
) -> Member:
    """With its outside address. It goes by the Services as they are, since the spec may have been refused."""
    if spec.external is None or member.shard is None:
        return member
    if not spec.redirects_outsiders:
        return replace(member, unexposed=_lack(cluster, live))
    if lack := _lack(member.name, live):
        return replace(member, unexposed=lack)
    service = live[names.external_name(member.name)]
    if service["spec"]["type"] == ServiceType.LOAD_BALANCER:
        host, port = _ingress(service), names.NODE_PORT
    else:
        host, port = pod["status"].get("hostIP") if pod else None, _node_port(service)
    host = service["metadata"].get("annotations", {}).get(_HOST) or host
    return replace(member, external=Address(host, port) if host else None, unexposed=_lack(cluster, live))


def node_ports(spec: Spec, members: Iterable[str], live: Mapping[str, Object]) -> dict[str, int]:
    """Of the members whose address is their machine's. A pod that moves then needs no operator to know it."""
    if not (spec.external and spec.redirects_outsiders) or spec.external.host:
        return {}
    found = {name: live.get(names.external_name(name)) for name in members}
    return {
        name: _node_port(it)
        for name, it in found.items()
        if it and it["spec"]["type"] == ServiceType.NODE_PORT
    }


def _lack(owner: str, live: Mapping[str, Object]) -> str:
    service = live.get(name := names.external_name(owner))
    if service is None or kinds.is_terminating(service) or service["spec"]["type"] not in list(ServiceType):
        return f"the Service {name} is not in place"
    if service["spec"]["type"] == ServiceType.LOAD_BALANCER and not _ingress(service):
        return f"no load balancer has given the Service {name} an address"
    return ""


def _ingress(service: Object) -> str | None:
    points = service.get("status", {}).get("loadBalancer", {}).get("ingress", [])
    return next(filter(None, (point.get("ip") or point.get("hostname") for point in points)), None)


def _node_port(service: Object) -> int:
    return int(service["spec"]["ports"][0]["nodePort"])
