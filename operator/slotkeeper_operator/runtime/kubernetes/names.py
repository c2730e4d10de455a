"""The names, labels and ports by which the objects of a cluster are known."""

from typing import NamedTuple

from slotkeeper_operator.runtime.kubernetes.kinds import GROUP, Object

CLUSTER_LABEL = f"{GROUP}/cluster"
SHARD_LABEL = f"{GROUP}/shard"
ROLE_LABEL = f"{GROUP}/role"
ENGINE_LABEL = f"{GROUP}/engine"
#: On a claim: the mode in which its files were written.
MODE_LABEL = f"{GROUP}/mode"
#: On StatefulSets and claims, except in a cluster that the first release made.
DEFAULTS_LABEL = f"{GROUP}/defaults"
#: On the pod of a backup or a restore: the cluster's name.
JOB_LABEL = f"{GROUP}/job-of"
#: On a RedisBackup that the schedule made.
SCHEDULED_LABEL = f"{GROUP}/scheduled"

HOST = "kubernetes.io/hostname"
ZONE = "topology.kubernetes.io/zone"

#: On a pod: a digest of everything that only a restart can change.
REVISION = f"{GROUP}/revision"
#: On a pod: the key, in the configuration Secret, of the file that it starts from.
CONFIG_FILE = f"{GROUP}/config-file"
#: On a claim, or on a pod that has none: the member is on its way out, and must not be made anew.
REMOVING = f"{GROUP}/removing"
#: On a claim, outside cluster mode: it is the last primary's. Claims outlive the RedisCluster and its status.
LAST_PRIMARY = f"{GROUP}/last-primary"
#: On a primary's pod: the user asks that it hand over.
STEP_DOWN = f"{GROUP}/step-down"
#: On a generated object: the keys of the annotations that the operator gave it, and so may take away.
OWN_ANNOTATIONS = f"{GROUP}/annotations"
#: On a RedisCluster: `off` leaves the NetworkPolicy to the user.
NETWORK_POLICY = f"{GROUP}/network-policy"

NODE_PORT = 6379
BUS_PORT = 16379
SENTINEL_PORT = 26379
METRICS_PORT = 9121

DATA_VOLUME = "data"
SENTINELS = "sentinel"

#: The members of one StatefulSet: a shard's number, or None for the sentinels.
Group = int | None


class Place(NamedTuple):
    group: Group
    ordinal: int


def group_text(group: Group) -> str:
    return SENTINELS if group is None else str(group)


def group_labels(cluster: str, group: Group) -> dict[str, str]:
    return {CLUSTER_LABEL: cluster, SHARD_LABEL: group_text(group)}


def set_name(cluster: str, group: Group) -> str:
    return f"{cluster}-{group_text(group)}"


def pod_name(cluster: str, place: Place) -> str:
    return f"{set_name(cluster, place.group)}-{place.ordinal}"


def place_named(name: str, prefix: str) -> Place | None:
    """Reads PREFIX-GROUP-ORDINAL. Another name is somebody else's, whatever labels it has copied."""
    group, _, ordinal = name.removeprefix(f"{prefix}-").partition("-")
    if name.startswith(f"{prefix}-") and ordinal.isdecimal() and (group == SENTINELS or group.isdecimal()):
        return Place(None if group == SENTINELS else int(group), int(ordinal))
    return None


def headless_name(cluster: str) -> str:
    return f"{cluster}-nodes"


def external_name(owner: str) -> str:
    """Of the Service that leads outsiders to a cluster, or to one member."""
    return f"{owner}-external"


def config_secret_name(cluster: str) -> str:
    return f"{cluster}-config"


def annotation(seen: Object | None, key: str) -> str | None:
    return seen["metadata"].get("annotations", {}).get(key) if seen else None


def label(seen: Object, key: str) -> str | None:
    value: str | None = seen["metadata"].get("labels", {}).get(key)
    return value
