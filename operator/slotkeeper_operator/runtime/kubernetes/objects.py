"""The objects around the pods: StatefulSets, Services, disruption budgets and the NetworkPolicy."""

from slotkeeper_operator.runtime.kubernetes import names, pod
from slotkeeper_operator.runtime.kubernetes.kinds import Object
from slotkeeper_operator.spec import Mode, Storage
from slotkeeper_operator.spec.external import EXTERNAL_PORT
from slotkeeper_operator.status import Role

_PORTS_BETWEEN_MEMBERS = {
    Mode.CLUSTER: {"bus": names.BUS_PORT},
    Mode.SENTINEL: {"sentinel": names.SENTINEL_PORT},
}
#: Where meshed traffic enters a pod, and where its proxy is scraped: in Istio, then in Linkerd.
_MESH_PORTS = (15008, 15020, 4143, 4191)


def stateful_set(blueprint: pod.Blueprint, group: names.Group, size: int) -> Object:
    labels = names.group_labels(blueprint.cluster, group)
    # Over older claims, new ones get the label for their mode only once the cluster is Ready.
    origin = (
        {}
        if blueprint.inherited
        else {names.DEFAULTS_LABEL: "2", names.MODE_LABEL: blueprint.spec.mode.value}
    )
    return {
        "metadata": {"name": names.set_name(blueprint.cluster, group), "labels": labels | origin},
        "spec": {
            "replicas": size,
            "serviceName": names.headless_name(blueprint.cluster),
            "selector": {"matchLabels": labels},
            # Only the operator knows which pod can be spared, so only it restarts them.
            "updateStrategy": {"type": "OnDelete"},
            "podManagementPolicy": "Parallel",
            "template": pod.template(blueprint, group),
            "volumeClaimTemplates": [_claim(blueprint.spec.storage, origin)] if blueprint.has_volume else [],
        },
    }


def _claim(storage: Storage, labels: dict[str, str]) -> Object:
    spec: Object = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": storage.size}}}
    if storage.storage_class_name:
        spec["storageClassName"] = storage.storage_class_name
    return {"metadata": {"name": names.DATA_VOLUME, "labels": labels}, "spec": spec}


def disruption_budget(cluster: str, group: names.Group) -> Object:
    labels = names.group_labels(cluster, group)
    return {
        "metadata": {"name": names.set_name(cluster, group), "labels": labels},
        "spec": {"maxUnavailable": 1, "selector": {"matchLabels": labels}},
    }


def services(cluster: str, mode: Mode) -> list[Object]:
    def service(name: str, selector: dict[str, str], port: int = names.NODE_PORT, **more: object) -> Object:
        ports = [service_port("redis", port, "redis")]
        spec = {"selector": {names.CLUSTER_LABEL: cluster} | selector, "ports": ports} | more
        return {"metadata": {"name": name}, "spec": spec}

    # A mesh routes to a pod's address only on the ports that a headless Service declares.
    between = {"redis": names.NODE_PORT, **_PORTS_BETWEEN_MEMBERS.get(mode, {})}
    ports = [service_port(name, number, number) for name, number in between.items()]
    result = [
        service(
            names.headless_name(cluster), {}, clusterIP="None", publishNotReadyAddresses=True, ports=ports
        )
    ]
    if mode is Mode.CLUSTER:
        return [*result, service(cluster, {})]
    result.append(service(cluster, {names.ROLE_LABEL: Role.PRIMARY.value}))
    result.append(service(f"{cluster}-replicas", {names.ROLE_LABEL: Role.REPLICA.value}))
    if mode is Mode.SENTINEL:
        sentinels = names.group_labels(cluster, None)
        result.append(service(names.set_name(cluster, None), sentinels, names.SENTINEL_PORT))
    return result


def service_port(name: str, number: int, target: str | int) -> Object:
    # Without the protocol, a mesh guesses it from the name, or waits for the first bytes.
    return {"name": name, "port": number, "targetPort": target, "appProtocol": "tcp"}


def network_policy(cluster: str, *, external: bool = False) -> Object:
    """Only members reach the bus. Selecting a pod closes all its ports, so the others are opened again."""
    members = {"matchLabels": {names.CLUSTER_LABEL: cluster}}
    opened = [names.NODE_PORT, names.METRICS_PORT, *_MESH_PORTS, *[EXTERNAL_PORT] * external]
    ingress = [
        {"from": [{"podSelector": members}], "ports": [{"port": names.BUS_PORT}]},
        {"ports": [{"port": port} for port in opened]},
    ]
    return {
        "metadata": {"name": cluster},
        "spec": {"podSelector": members, "policyTypes": ["Ingress"], "ingress": ingress},
    }
