"""The kinds of object that the operator reads and writes."""

from dataclasses import dataclass
from typing import Any

Object = dict[str, Any]

GROUP = "slotkeeper.dev"


@dataclass(frozen=True)
class Kind:
    name: str
    plural: str
    group: str = ""
    version: str = "v1"

    @property
    def api_version(self) -> str:
        return f"{self.group}/{self.version}" if self.group else self.version

    def path(self, namespace: str | None) -> str:
        root = "apis" if self.group else "api"
        scope = f"/namespaces/{namespace}" if namespace else ""
        return f"/{root}/{self.api_version}{scope}/{self.plural}"


REDIS_CLUSTER = Kind("RedisCluster", "redisclusters", GROUP)
REDIS_BACKUP = Kind("RedisBackup", "redisbackups", GROUP)

CLAIM = Kind("PersistentVolumeClaim", "persistentvolumeclaims")
CONFIG_MAP = Kind("ConfigMap", "configmaps")
DISRUPTION_BUDGET = Kind("PodDisruptionBudget", "poddisruptionbudgets", "policy")
EVENT = Kind("Event", "events")
JOB = Kind("Job", "jobs", "batch")
LEASE = Kind("Lease", "leases", "coordination.k8s.io")
MACHINE = Kind("Node", "nodes")
NAMESPACE = Kind("Namespace", "namespaces")
NETWORK_POLICY = Kind("NetworkPolicy", "networkpolicies", "networking.k8s.io")
POD = Kind("Pod", "pods")
SECRET = Kind("Secret", "secrets")
SERVICE = Kind("Service", "services")
STATEFUL_SET = Kind("StatefulSet", "statefulsets", "apps")
VOLUME = Kind("PersistentVolume", "persistentvolumes")


def is_terminating(seen: Object) -> bool:
    return "deletionTimestamp" in seen["metadata"]
