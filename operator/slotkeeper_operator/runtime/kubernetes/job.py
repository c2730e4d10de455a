"""The Job in which a backup or a restore runs, and what its pods say of it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime

from pydantic import ValidationError

from slotkeeper_operator import orders
from slotkeeper_operator.members import Address
from slotkeeper_operator.orders import Order
from slotkeeper_operator.runtime.jobs import Work
from slotkeeper_operator.runtime.kubernetes import names, phases
from slotkeeper_operator.runtime.kubernetes.kinds import Object
from slotkeeper_operator.runtime.kubernetes.pod import CONFINED, Account, Image, merged, small_share
from slotkeeper_operator.spec import Place
from slotkeeper_operator.spec.settings import Settings
from slotkeeper_operator.status import BackupOutcome, timestamp

#: In seconds. A Job that cannot start must not hold up those after it.
LONGEST_START = 600
_LONGEST_END = 60
_CONTAINER = "worker"
_RESTARTS = 6
_VERDICT = "/dev/termination-log"
_MOUNTS = "/etc/slotkeeper"
#: What it takes from `podTemplate`: enough to run wherever the nodes may.
_INHERITED = ("imagePullSecrets", "nodeSelector", "tolerations", "priorityClassName")


@dataclass(frozen=True)
class Site:
    """What all Jobs of one cluster have in common."""

    cluster: Object
    settings: Settings
    image: Image
    account: Account


def job(site: Site, name: str, place: Place, *, title: str, owner: Object, keep: int | None = None) -> Object:
    """It restores if its owner is the cluster itself. `title` is the name in its outcome."""
    metadata, spec = site.cluster["metadata"], site.settings.spec
    cluster = metadata["name"]
    secrets = {
        "keys": names.config_secret_name(cluster),
        "tls": spec.tls and spec.tls.secret_name,
        "login": place.secret_name,
    }
    paths = {volume: f"{_MOUNTS}/{volume}" for volume, secret in secrets.items() if secret}
    fields = {
        "name": title,
        "restores": owner is site.cluster,
        "url": place.url,
        "keep": keep,
        "origin": f"{metadata['namespace']}/{cluster}",
        "owner": metadata["uid"],
        "service": Address(f"{names.headless_name(cluster)}.{metadata['namespace']}.svc", names.NODE_PORT),
        **paths,
        "keys": f"{paths['keys']}/keys",
        "success_file": _VERDICT,
        "failure_file": _VERDICT,
    }
    order = Order.model_validate(orders.facts(cluster, site.settings) | fields)
    container = {
        "name": _CONTAINER,
        "image": site.image.name,
        "imagePullPolicy": site.image.pull_policy,
        "command": ["python", "-m", orders.WORKER],
        # Kubernetes would expand $(NAME) in a URL.
        "env": [{"name": orders.ORDER_VARIABLE, "value": order.model_dump_json().replace("$", "$$")}],
        # A restore holds the largest key whole, and a node's limit has room for that.
        "resources": small_share(spec.resources) | {"limits": spec.resources.get("limits", {})},
        "securityContext": CONFINED,
        "volumeMounts": [
            {"name": "tmp", "mountPath": "/tmp"},
            *({"name": volume, "mountPath": path, "readOnly": True} for volume, path in paths.items()),
        ],
    }
    inherited = merged({}, spec.pod_template).get("spec", {})
    pod = {
        **{field: inherited[field] for field in _INHERITED if field in inherited},
        "restartPolicy": "Never",
        "serviceAccountName": place.service_account_name,
        "automountServiceAccountToken": False,
        "enableServiceLinks": False,
        # It may be killed anywhere, and as a container's first process it would ignore SIGTERM.
        "terminationGracePeriodSeconds": 1,
        "securityContext": site.account.security_context,
        "containers": [container],
        "volumes": [
            {"name": "tmp", "emptyDir": {"medium": "Memory", "sizeLimit": "8Mi"}},
            *({"name": it, "secret": {"secretName": secrets[it], "defaultMode": 0o440}} for it in paths),
        ],
    }
    verdict_given = {"action": "FailJob", "onExitCodes": {"operator": "In", "values": [orders.FAILED]}}
    return {
        "apiVersion": "batch/v1",
        "kind": "Job",
        "metadata": {
            "name": name,
            "labels": {names.CLUSTER_LABEL: cluster},
            "ownerReferences": [owned_by(owner)],
        },
        "spec": {
            "backoffLimit": _RESTARTS,
            "podFailurePolicy": {"rules": [verdict_given]},
            # Not the cluster's label, by which Services and spreading would take it for a member.
            "template": {"metadata": {"labels": {names.JOB_LABEL: cluster}}, "spec": pod},
        },
    }


def owned_by(owner: Object) -> Object:
    names_and_uid = {key: owner["metadata"][key] for key in ("name", "uid")}
    return {"apiVersion": owner["apiVersion"], "kind": owner["kind"], **names_and_uid}


def work_of(title: str, seen: Object, pods: Sequence[Object]) -> Work:
    """The container has the say and not the Job, which a mesh's sidecar would keep from ending."""
    states = [
        container["state"]
        for pod in pods
        for container in pod["status"].get("containerStatuses", [])
        if container["name"] == _CONTAINER
    ]
    ends = [state["terminated"] for state in states if "terminated" in state]
    for end in ends:
        with suppress(ValidationError):
            return Work(outcomes=(BackupOutcome.model_validate_json(end.get("message", "")),))
    # On a machine that has fallen silent a container seems to run for good, and the Job makes no other pod.
    if any(_age(pod, "deletionTimestamp") > _LONGEST_END for pod in pods):
        return failure(title, "its pod does not end: its machine may be down")
    if _age(seen, "creationTimestamp") > orders.LONGEST_BACKUP + LONGEST_START:
        return failure(title, f"it took over {orders.LONGEST_BACKUP // 3600} hours")
    if any("running" in state for state in states):
        return Work(unfinished=True, running=True)
    conditions = {it["type"] for it in seen.get("status", {}).get("conditions", []) if it["status"] == "True"}
    if ended := conditions & {"Failed", "Complete"}:
        cause = f"{ends[-1].get('reason')}, exit code {ends[-1]['exitCode']}" if ends else "its pods are gone"
        return failure(title, f"its Job ended as {ended.pop()} with no result: {cause}")
    if min(_age(it, "creationTimestamp") for it in (seen, *pods)) > LONGEST_START:
        cause = next(filter(None, map(phases.obstacle, pods)), "see the events of its Job")
        return failure(title, f"its pod did not start within {LONGEST_START} s: {cause}")
    return Work(unfinished=True)


def _age(seen: Object, field: str) -> float:
    time = seen["metadata"].get(field)
    return (datetime.now(UTC) - datetime.fromisoformat(time)).total_seconds() if time else 0


def failure(title: str, message: str) -> Work:
    return Work(outcomes=(BackupOutcome(name=title, time=timestamp(), message=message),))
