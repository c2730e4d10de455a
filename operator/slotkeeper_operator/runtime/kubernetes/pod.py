"""The pod in which a node or a sentinel runs."""

import hashlib
import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from slotkeeper_operator.runtime.kubernetes import names
from slotkeeper_operator.runtime.kubernetes.growth import quantity
from slotkeeper_operator.runtime.kubernetes.kinds import Object
from slotkeeper_operator.spec import Engine, Mode, Spec
from slotkeeper_operator.spec.settings import Placement, Settings, TlsFiles

CONTAINER = "redis"
SCRIPT = "node.sh"
#: Starts the name of the file for a node whose volume is empty.
BLANK = "blank-"
#: Starts the name of the file with a member's NodePort.
NODE_PORT_OF = "node-port-of-"

#: As a value in `podTemplate`, it removes the key. So does null, but `kubectl apply` drops that.
DELETE = {"$patch": "delete"}
CONFINED = {
    "allowPrivilegeEscalation": False,
    "readOnlyRootFilesystem": True,
    "capabilities": {"drop": ["ALL"]},
}

_USER = 10001
_MODULES_PATH = "/usr/local/lib/redis/modules"
#: A sentinel holds no keys.
_SENTINEL_CEILINGS = {
    "requests": {"cpu": "100m", "memory": "128Mi"},
    "limits": {"cpu": "1", "memory": "256Mi"},
}
_HOST_IP = {"name": "HOST_IP", "valueFrom": {"fieldRef": {"fieldPath": "status.hostIP"}}}
_SETTINGS_PATH = "/etc/slotkeeper"
_TLS_PATH = "/etc/slotkeeper-tls"
_DATA_PATH = "/data"


@dataclass(frozen=True)
class Image:
    name: str
    pull_policy: str | None = None


@dataclass(frozen=True)
class Account:
    user: int = _USER
    group: int = _USER

    @property
    def security_context(self) -> Object:
        return {
            "runAsNonRoot": True,
            "runAsUser": self.user,
            "runAsGroup": self.group,
            "fsGroup": self.group,
            "fsGroupChangePolicy": "OnRootMismatch",
            "seccompProfile": {"type": "RuntimeDefault"},
        }


@dataclass(frozen=True)
class Blueprint:
    """What the data pods of a cluster, or its sentinels, are made from."""

    cluster: str
    settings: Settings
    default_image: Image
    sentinel: bool = False
    account: Account = field(default_factory=Account)
    #: The first release made the cluster.
    inherited: bool = False

    @property
    def spec(self) -> Spec:
        return self.settings.spec

    @property
    def image(self) -> Image:
        return Image(self.spec.image) if self.spec.image else self.default_image

    @property
    def port(self) -> int:
        return names.SENTINEL_PORT if self.sentinel else names.NODE_PORT

    @property
    def has_volume(self) -> bool:
        return not (self.sentinel or self.spec.storage.ephemeral)

    @property
    def resources(self) -> Object:
        return small_share(self.spec.resources) if self.sentinel else self.spec.resources

    @cached_property
    def config_file(self) -> str:
        """Named by revision, so that a container that restarts in an older pod keeps its older options."""
        kind = "sentinel" if self.sentinel else "node"
        return f"{kind}-{self.settings.revision(sentinel=self.sentinel)}.conf"

    @cached_property
    def revision(self) -> str:
        """A digest of what the user chose, not of the pod: a newer operator's rendering restarts nothing."""
        tls = self.spec.tls and self.spec.tls.secret_name
        resources = {} if self.sentinel else self.resources
        choices = [self.image.name, resources, self.spec.pod_template, tls, self.config_file]
        return hashlib.sha256(json.dumps(choices, sort_keys=True).encode()).hexdigest()[:16]

    def config_files(self) -> dict[str, str]:
        files = TlsFiles(f"{_TLS_PATH}/ca.crt", f"{_TLS_PATH}/tls.crt", f"{_TLS_PATH}/tls.key")
        tls = files if self.spec.tls else None
        placement = Placement(self.port, _DATA_PATH, ("*", "-::*"), tls, names.METRICS_PORT)
        texts = {self.config_file: self.settings.render(placement, sentinel=self.sentinel)}
        if self.spec.mode is Mode.CLUSTER:
            texts[BLANK + self.config_file] = self.settings.render(placement, blank=True)
        return texts


def template(blueprint: Blueprint, group: names.Group) -> Object:
    labels = names.group_labels(blueprint.cluster, group)
    generated = {
        "metadata": {"annotations": {"kubectl.kubernetes.io/default-container": CONTAINER}},
        "spec": {
            "containers": [_container(blueprint)],
            "volumes": _volumes(blueprint),
            "automountServiceAccountToken": False,
            "enableServiceLinks": False,
            "terminationGracePeriodSeconds": 60,
            "securityContext": blueprint.account.security_context,
            **_spread(blueprint.cluster, labels),
        },
    }
    # The operator finds and judges pods by these, so they win over the user's template.
    identity = {
        "labels": labels | {names.ENGINE_LABEL: blueprint.spec.engine.value},
        "annotations": {names.REVISION: blueprint.revision, names.CONFIG_FILE: blueprint.config_file},
    }
    pod: Object = merged(merged(generated, blueprint.spec.pod_template), {"metadata": identity})
    return pod


def merged(base: Any, change: Any) -> Any:
    """Maps merge, and lists of named things merge by name. Anything else is replaced."""
    if isinstance(change, dict):
        if DELETE.items() <= change.items():
            return None
        base = base if isinstance(base, dict) else {}
        result = base | {key: merged(base.get(key), value) for key, value in change.items()}
        return {key: value for key, value in result.items() if value is not None}
    if isinstance(base, list) and isinstance(change, list) and all(map(_list_key, base + change)):
        return list(
            merged({_list_key(old): old for old in base}, {_list_key(new): new for new in change}).values()
        )
    return change


def _list_key(item: object) -> str:
    # One volume may be mounted in several places.
    return str(item.get("mountPath", item.get("name", ""))) if isinstance(item, dict) else ""


def _container(blueprint: Blueprint) -> Object:
    spec = blueprint.spec
    mode = "sentinel" if blueprint.sentinel else "cluster" if spec.mode is Mode.CLUSTER else "replication"
    container: Object = {
        "name": CONTAINER,
        "image": blueprint.image.name,
        "imagePullPolicy": blueprint.image.pull_policy,
        "command": _script("start"),
        "env": [
            {"name": "ENGINE", "value": spec.engine.value},
            {"name": "MODE", "value": mode},
            {"name": "CONFIG_FILE", "value": blueprint.config_file},
            {"name": "POD_NAME", "valueFrom": {"fieldRef": {"fieldPath": "metadata.name"}}},
            {"name": "POD_IP", "valueFrom": {"fieldRef": {"fieldPath": "status.podIP"}}},
            *([_HOST_IP] if spec.redirects_outsiders else []),
            *([{"name": "MODULES", "value": _MODULES_PATH}] if _loads_modules(blueprint) else []),
        ],
        "ports": [{"name": name, "containerPort": port} for name, port in _ports(blueprint).items()],
        "resources": blueprint.resources,
        "readinessProbe": _readiness(blueprint),
        "terminationMessagePolicy": "FallbackToLogsOnError",
        "securityContext": CONFINED,
        "volumeMounts": [
            {"name": names.DATA_VOLUME, "mountPath": _DATA_PATH},
            {"name": "run", "mountPath": "/run/slotkeeper"},
            {"name": "settings", "mountPath": _SETTINGS_PATH, "readOnly": True},
            *([{"name": "tls", "mountPath": _TLS_PATH, "readOnly": True}] if spec.tls else []),
        ],
    }
    hands_over_by_itself = spec.engine is Engine.SLOTKEEPER and spec.mode is Mode.CLUSTER
    if not (blueprint.sentinel or hands_over_by_itself):
        container["lifecycle"] = {"preStop": {"exec": {"command": _script("hand-over")}}}
    return {key: value for key, value in container.items() if value}


def _loads_modules(blueprint: Blueprint) -> bool:
    """Not in a cluster that began without: a member that lacks them could not sync from one that has them."""
    return blueprint.spec.engine is Engine.REDIS and not (blueprint.sentinel or blueprint.inherited)


def small_share(resources: Object) -> Object:
    """The kinds of resource that the nodes have, as a quota may demand, in smaller amounts."""
    limits = resources.get("limits", {})
    given = {"requests": limits | resources.get("requests", {}), "limits": limits}
    capped = {
        part: {
            kind: min(str(amount), _SENTINEL_CEILINGS[part].get(kind, str(amount)), key=quantity)
            for kind, amount in amounts.items()
            if kind in ("cpu", "memory", "ephemeral-storage")
        }
        for part, amounts in given.items()
    }
    return {part: amounts for part, amounts in capped.items() if amounts}


def _script(action: str) -> list[str]:
    return ["sh", f"{_SETTINGS_PATH}/{SCRIPT}", action]


def _ports(blueprint: Blueprint) -> dict[str, int]:
    ports = {"redis": blueprint.port}
    if blueprint.spec.mode is Mode.CLUSTER:
        ports["bus"] = names.BUS_PORT
    if blueprint.spec.engine is Engine.SLOTKEEPER and not blueprint.sentinel:
        ports["metrics"] = names.METRICS_PORT
    return ports


def _readiness(blueprint: Blueprint) -> Object:
    timing = {"periodSeconds": 2, "timeoutSeconds": 5, "failureThreshold": 3}
    if blueprint.sentinel:
        return timing | {"tcpSocket": {"port": "redis"}}
    if blueprint.spec.engine is Engine.SLOTKEEPER:
        return timing | {"httpGet": {"path": "/readyz", "port": "metrics"}}
    # Starting a process in a container costs far more than a request does.
    return timing | {"exec": {"command": _script("ready")}, "periodSeconds": 5, "failureThreshold": 2}


def _volumes(blueprint: Blueprint) -> list[Object]:
    def secret(name: str) -> Object:
        return {"secretName": name, "defaultMode": 0o440}

    volumes: list[Object] = [
        {"name": "run", "emptyDir": {"medium": "Memory", "sizeLimit": "8Mi"}},
        {"name": "settings", "secret": secret(names.config_secret_name(blueprint.cluster))},
    ]
    if tls := blueprint.spec.tls:
        volumes.append({"name": "tls", "secret": secret(tls.secret_name)})
    if not blueprint.has_volume:
        volumes.append({"name": names.DATA_VOLUME, "emptyDir": {}})
    return volumes


def _spread(cluster: str, group_labels: dict[str, str]) -> Object:
    """Preferences only, so that one machine is enough."""
    members = {names.CLUSTER_LABEL: cluster}
    # A constraint on zones would have the scheduler ignore the one below, on machines that have no zone.
    wishes = ((names.HOST, group_labels, 100), (names.ZONE, group_labels, 100), (names.ZONE, members, 5))
    apart = [
        {"weight": weight, "podAffinityTerm": {"topologyKey": key, "labelSelector": {"matchLabels": labels}}}
        for key, labels, weight in wishes
    ]
    # Each shard's first pod starts as its primary, and no machine should get a majority of those.
    firsts_apart = {
        "topologyKey": names.HOST,
        "maxSkew": 2,
        "whenUnsatisfiable": "ScheduleAnyway",
        "labelSelector": {"matchLabels": members},
        "matchLabelKeys": ["apps.kubernetes.io/pod-index"],
    }
    return {
        "affinity": {"podAntiAffinity": {"preferredDuringSchedulingIgnoredDuringExecution": apart}},
        "topologySpreadConstraints": [firsts_apart],
    }
