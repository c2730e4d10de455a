"""The RedisBackups of one cluster. They take turns, oldest first."""

import time
from enum import StrEnum
from http import HTTPStatus

from pydantic import Field

from slotkeeper_operator.runtime.jobs import Work
from slotkeeper_operator.runtime.kubernetes import job, kinds, names
from slotkeeper_operator.runtime.kubernetes.api import Api, ApiError
from slotkeeper_operator.runtime.kubernetes.inventory import TRUSTED_FOR, Inventory
from slotkeeper_operator.runtime.kubernetes.kinds import Object
from slotkeeper_operator.runtime.kubernetes.launcher import REFUSALS, Launcher
from slotkeeper_operator.spec.settings import Settings
from slotkeeper_operator.status import BackupOutcome, Section, timestamp

#: Of the finished objects that the schedule made. Deleting one deletes no data.
_HISTORY = 10


class State(StrEnum):
    RUNNING = "Running"
    COMPLETE = "Complete"
    FAILED = "Failed"


class Record(Section):
    """What became of it. It has no status while it waits for its turn."""

    state: State = Field(description="Running, Complete or Failed.")
    outcome: BackupOutcome | None = Field(default=None, description="Once it has ended.")


def record_of(backup: Object) -> Record | None:
    return Record.model_validate(backup["status"]) if "state" in backup.get("status", {}) else None


def is_finished(backup: Object) -> bool:
    return (record := record_of(backup)) is not None and record.state is not State.RUNNING


async def write_record(api: Api, backup: Object, outcome: BackupOutcome | None) -> None:
    state = State.RUNNING if outcome is None else State.COMPLETE if outcome.succeeded else State.FAILED
    change = {"status": Record(state=state, outcome=outcome).model_dump(mode="json", exclude_none=True)}
    await api.of(kinds.REDIS_BACKUP, backup["metadata"]["namespace"]).patch(backup, change, "status")


async def list_backups(api: Api, namespace: str | None) -> list[Object]:
    """None while their CRD is not installed, as after an upgrade by Helm."""
    try:
        return await api.of(kinds.REDIS_BACKUP, namespace).select()
    except ApiError as error:
        if error.status not in REFUSALS:
            raise
        return []


class Backups:
    def __init__(self, inventory: Inventory, launcher: Launcher) -> None:
        self._inventory = inventory
        self._launcher = launcher
        self._listed: list[Object] = []
        self._listed_at: float | None = None
        self._refusal = Work()

    def invalidate(self) -> None:
        self._listed_at = None

    async def work(self) -> Work:
        backups = await self._all()
        ended = [record.outcome for backup in backups if (record := record_of(backup)) and record.outcome]
        current = await self._current()
        running = current is not None and (await self._job_of(current) or Work()).running
        return Work(current is not None, running, (*ended, *self._refusal.outcomes))

    async def request(self, name: str) -> None:
        cluster = self._launcher.cluster
        metadata = {
            "name": name,
            "labels": {names.CLUSTER_LABEL: self._inventory.cluster, names.SCHEDULED_LABEL: "true"},
            "ownerReferences": [job.owned_by(cluster)],
        }
        kind = {"apiVersion": kinds.REDIS_BACKUP.api_version, "kind": kinds.REDIS_BACKUP.name}
        self.invalidate()
        try:
            body = kind | {"metadata": metadata, "spec": {"cluster": self._inventory.cluster}}
            await self._inventory.reading(kinds.REDIS_BACKUP).create(body)
        except ApiError as error:
            if error.status in REFUSALS:
                absent = error.status == HTTPStatus.NOT_FOUND
                self._refusal = job.failure(
                    name, "the CRD of RedisBackup is not installed" if absent else str(error)
                )
            elif error.status != HTTPStatus.CONFLICT:
                raise

    async def advance(self, settings: Settings) -> None:
        if (backup := await self._current()) is None:
            return
        title, record, work = backup["metadata"]["name"], record_of(backup), await self._job_of(backup)
        if work is None:
            refusal = "its Job was deleted" if record else await self._start(backup, settings)
            work = job.failure(title, refusal) if refusal else Work(unfinished=True)
        if work.outcomes or record is None:
            self.invalidate()
            await write_record(self._inventory.api, backup, work.outcomes[0] if work.outcomes else None)
        if work.outcomes:
            await self._launcher.delete(_job_name(backup))
            await self._trim_history()

    async def _start(self, backup: Object, settings: Settings) -> str:
        if (place := settings.spec.backup) is None:
            return f"the RedisCluster {self._inventory.cluster} has no spec.backup to say where it should go"
        return await self._launcher.start(
            _job_name(backup), backup["metadata"]["name"], place, settings, backup
        )

    async def _trim_history(self) -> None:
        scheduled = [
            it for it in await self._all() if names.label(it, names.SCHEDULED_LABEL) and is_finished(it)
        ]
        for backup in scheduled[:-_HISTORY]:
            self.invalidate()
            await self._inventory.reading(kinds.REDIS_BACKUP).delete(backup)

    async def _current(self) -> Object | None:
        waiting = [backup for backup in await self._all() if not is_finished(backup)]
        return next((backup for backup in waiting if record_of(backup)), waiting[0] if waiting else None)

    async def _job_of(self, backup: Object) -> Work | None:
        return await self._launcher.work(_job_name(backup), backup["metadata"]["name"])

    async def _all(self) -> list[Object]:
        """The fleet says when one is added. One that is deleted unseen must not hold up the rest."""
        busy = not all(map(is_finished, self._listed))
        if self._listed_at is None or (busy and time.monotonic() - self._listed_at > TRUSTED_FOR):
            self._listed_at = time.monotonic()
            try:
                found = await list_backups(self._inventory.api, self._inventory.namespace)
            except BaseException:
                self.invalidate()
                raise
            own = (it for it in found if it["spec"]["cluster"] == self._inventory.cluster)
            self._listed = sorted(
                own, key=lambda it: (it["metadata"]["creationTimestamp"], it["metadata"]["name"])
            )
        return self._listed


async def fail_for_want_of_cluster(api: Api, backup: Object) -> None:
    message = f"there is no RedisCluster {backup['spec']['cluster']}"
    await write_record(
        api, backup, BackupOutcome(name=backup["metadata"]["name"], time=timestamp(), message=message)
    )


def _job_name(backup: Object) -> str:
    return f"{backup['spec']['cluster']}-backup-{backup['metadata']['uid'][:8]}"
