"""The objects around the pods: StatefulSets, Services, disruption budgets and the NetworkPolicy."""

from slotkeeper_operator.runtime.kubernetes import names, pod
from slotkeeper_operator.runtime.kubernetes.kinds import Object
from slotkeeper_operator.spec import Mode, Storage
from slotkeeper_operator.status import Role


def stateful_set(blueprint: pod.Blueprint, group: names.Group, size: int) -> Object:
    labels = names.group_labels(blueprint.cluster, group)
    return {
        "metadata": {"name": names.set_name(blueprint.cluster, group), "labels": labels},
        "spec": {
            "replicas": size,
            "serviceName": _headless_name(blueprint.cluster),
            "selector": {"matchLabels": labels},
            # Only the operator knows which pod can be spared, so only it restarts them.
            "updateStrategy": {"type": "OnDelete"},
            "podManagementPolicy": "Parallel",
            "template": pod.template(blueprint, group),
            "volumeClaimTemplates": [_claim(blueprint.spec.storage)] if blueprint.has_volume else [],
        },
    }


def _claim(storage: Storage) -> Object:
    spec: Object = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": storage.size}}}
    if storage.storage_class_name:
        spec["storageClassName"] = storage.storage_class_name
    return {"metadata": {"name": names.DATA_VOLUME}, "spec": spec}


def disruption_budget(cluster: str, group: names.Group) -> Object:
    labels = names.group_labels(cluster, group)
    return {
        "metadata": {"name": names.set_name(cluster, group), "labels": labels},
        "spec": {"maxUnavailable": 1, "selector": {"matchLabels": labels}},
    }


def services(cluster: str, mode: Mode) -> list[Object]:
    def service(name: str, selector: dict[str, str], port: int = names.NODE_PORT, **more: object) -> Object:
        ports = [{"name": "redis", "port": port, "targetPort": "redis"}]
        spec = {"selector": {names.CLUSTER_LABEL: cluster} | selector, "ports": ports, **more}
        return {"metadata": {"name": name}, "spec": spec}

    result = [service(_headless_name(cluster), {}, clusterIP="None", publishNotReadyAddresses=True)]
    if mode is Mode.CLUSTER:
        return [*result, service(cluster, {})]
    result.append(service(cluster, {names.ROLE_LABEL: Role.PRIMARY.value}))
    result.append(service(f"{cluster}-replicas", {names.ROLE_LABEL: Role.REPLICA.value}))
    if mode is Mode.SENTINEL:
        sentinels = names.group_labels(cluster, None)
        result.append(service(names.set_name(cluster, None), sentinels, names.SENTINEL_PORT))
    return result


def _headless_name(cluster: str) -> str:
    return f"{cluster}-nodes"


def network_policy(cluster: str) -> Object:
    """Only members reach the bus. Selecting a pod closes all its ports, so the others are opened again."""
    members = {"matchLabels": {names.CLUSTER_LABEL: cluster}}
    ingress = [
        {"from": [{"podSelector": members}], "ports": [{"port": names.BUS_PORT}]},
        {"ports": [{"port": names.NODE_PORT}, {"port": names.METRICS_PORT}]},
    ]
    return {
        "metadata": {"name": cluster},
        "spec": {"podSelector": members, "policyTypes": ["Ingress"], "ingress": ingress},
    }
