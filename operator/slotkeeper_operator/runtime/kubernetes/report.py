"""What the operator shows of a cluster: its status, its pods' roles and its Events."""

import logging
import time
from http import HTTPStatus

from pydantic import Field, ValidationError

from slotkeeper_operator.runtime import Event
from slotkeeper_operator.runtime.kubernetes import kinds, names
from slotkeeper_operator.runtime.kubernetes.api import ApiError
from slotkeeper_operator.runtime.kubernetes.inventory import Inventory
from slotkeeper_operator.runtime.kubernetes.kinds import Object
from slotkeeper_operator.status import Role, Section, Status, timestamp

log = logging.getLogger(__name__)

#: A status that differs only in its progress is written no more often than this.
PROGRESS_INTERVAL = 1.0
_LONGEST_EVENT = 1024
#: How often a status that an older CRD refused is offered again.
_REFUSED_INTERVAL = 30.0


class Additions(Section):
    """The fields of the status that only Kubernetes has."""

    selector: str = Field("", description="The label selector of the cluster's pods.")
    default_image: str = Field(
        "",
        description="What the nodes run unless `spec.image` is set: the operator's image at the time that "
        "the cluster was created. Upgrading the operator does not change it.",
    )
    operator: str = Field("", description="The operator's pod, as NAMESPACE/NAME:PORT. It has live figures.")
    machines: list[str] = Field([], description="Where its nodes and sentinels run, or ran until a drain.")


def stored_status(cluster: Object) -> Status | None:
    try:
        return Status.model_validate(cluster.get("status"))
    except ValidationError:
        return None


def role_labels(status: Status, current: dict[str, str | None]) -> dict[str, str | None]:
    """The role label of each pod. Services follow it, so a shard never has two primaries.

    A pod that missed one question keeps its label: that is no reason to cut off its clients.
    """
    # The status has no row for a drained shard.
    labels: dict[str, str | None] = dict.fromkeys(current if status.shards else ())
    labels |= {member.name: Role.SENTINEL for member in status.sentinels}
    for shard in status.shards:
        for member in shard.members:
            role = current.get(member.name) if member.role is Role.UNKNOWN else member.role
            deposed = role == Role.PRIMARY and member.name != shard.primary
            labels[member.name] = None if deposed else role
    return labels


class Report:
    def __init__(self, inventory: Inventory) -> None:
        self._inventory = inventory
        self._written_at = 0.0
        #: The last status written, and what the API server made of it.
        self._written: tuple[Object, Object] = ({}, {})
        self._refused = False

    async def label_pods(self, status: Status) -> None:
        pods = await self._inventory.by_name(kinds.POD)
        current = {name: names.label(pod, names.ROLE_LABEL) for name, pod in pods.items()}
        demotions_first = sorted(role_labels(status, current).items(), key=lambda it: it[1] == Role.PRIMARY)
        for name, role in demotions_first:
            if name in pods and current[name] != role:
                change = {"metadata": {"labels": {names.ROLE_LABEL: role}}}
                await self._inventory.writing(kinds.POD).patch(pods[name], change)

    async def clear_requests(self, status: Status) -> None:
        primaries = {row.primary for row in status.shards}
        for name, pod in (await self._inventory.by_name(kinds.POD)).items():
            if names.annotation(pod, names.STEP_DOWN) is not None and name not in primaries:
                change = {"metadata": {"annotations": {names.STEP_DOWN: None}}}
                await self._inventory.writing(kinds.POD).patch(pod, change)

    async def mark_claims(self, primary: str | None) -> None:
        claims = await self._inventory.by_name(kinds.CLAIM) if primary else {}
        for name, claim in claims.items():
            mark = "true" if name == f"{names.DATA_VOLUME}-{primary}" else None
            if names.annotation(claim, names.LAST_PRIMARY) != mark:
                change = {"metadata": {"annotations": {names.LAST_PRIMARY: mark}}}
                await self._inventory.writing(kinds.CLAIM).patch(claim, change)

    async def store(self, cluster: Object, status: Status, additions: Additions) -> Object:
        """Returns the RedisCluster as it is now."""
        wanted = status.without_figures().model_dump(mode="json", exclude_none=True) | additions.model_dump()
        stored = cluster.get("status", {})
        age = time.monotonic() - self._written_at
        if (
            wanted == stored
            or (self._written == (wanted, stored) and not (self._refused and age > _REFUSED_INTERVAL))
            or (age < PROGRESS_INTERVAL and _outline(wanted) == _outline(stored))
        ):
            return cluster
        self._written_at, self._refused = time.monotonic(), False
        try:
            cluster = await self._write(cluster, wanted)
        except ApiError as error:
            if error.status != HTTPStatus.UNPROCESSABLE_ENTITY:
                raise
            self._refused = True
            # Helm never updates a CRD, and repairs must not stop over that.
            log.warning("the CRD is older than the operator, so apply the chart's: %s", error)
            known = [found for found in wanted["conditions"] if found["type"] != "FaultTolerant"]
            cluster = await self._write(cluster, wanted | {"conditions": known})
        self._written = (wanted, cluster.get("status", {}))
        return cluster

    async def _write(self, cluster: Object, status: Object) -> Object:
        change = {"status": dict.fromkeys(cluster.get("status", {})) | status}
        return await self._inventory.writing(kinds.REDIS_CLUSTER).patch(cluster, change, "status") or cluster

    async def record(self, cluster: Object, event: Event) -> None:
        now = timestamp()
        subject = {key: cluster["metadata"][key] for key in ("name", "namespace", "uid")}
        log.info("%s/%s: %s: %s", subject["namespace"], subject["name"], event.reason, event.message)
        body = {
            "metadata": {"name": f"{subject['name']}.{time.time_ns():x}"},
            "involvedObject": subject
            | {"apiVersion": kinds.REDIS_CLUSTER.api_version, "kind": kinds.REDIS_CLUSTER.name},
            "type": "Warning" if event.warning else "Normal",
            "reason": event.reason,
            "message": event.message[:_LONGEST_EVENT],
            "source": {"component": "slotkeeper"},
            "firstTimestamp": now,
            "lastTimestamp": now,
        }
        try:
            await self._inventory.writing(kinds.EVENT).create(body)
        except ApiError as error:
            log.warning("could not record an Event: %s", error)


def _outline(status: Object) -> object:
    conditions = [(c["status"], c["reason"], c["observedGeneration"]) for c in status.get("conditions", [])]
    shards = status.get("shards", [])
    # What a later operator could not read back from the nodes.
    memories = [
        [shard.get(key) for key in ("primary", "primaryId", "followers", "laggards", "heir")]
        for shard in shards
    ]
    set_aside = [member.get("setAside") for row in shards for member in row["members"]]
    return (
        conditions,
        memories,
        set_aside,
        status.get("retired", []),
        status.get("backup"),
        status.get("restore", {}).get("state"),
    )
