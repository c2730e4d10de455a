"""All RedisClusters that the operator knows, and a reconciler task for each while it holds the Lease."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from slotkeeper_operator.reconciler import Reconciler
from slotkeeper_operator.runtime.kubernetes import backups, kinds, metrics, names
from slotkeeper_operator.runtime.kubernetes.api import ApiError
from slotkeeper_operator.runtime.kubernetes.cluster import KubernetesRuntime, Operator
from slotkeeper_operator.runtime.kubernetes.health import Health
from slotkeeper_operator.runtime.kubernetes.inventory import TRUSTED_FOR
from slotkeeper_operator.runtime.kubernetes.kinds import Kind, Object
from slotkeeper_operator.status import Status

Key = tuple[str, str]


@dataclass(frozen=True)
class _Running:
    runtime: KubernetesRuntime
    reconciler: Reconciler
    task: asyncio.Task[None]


class Fleet:
    def __init__(self, operator: Operator, namespace: str | None) -> None:
        self._operator = operator
        self._namespace = namespace
        #: The UIDs of the RedisBackups whose cluster was absent at the last audit.
        self._orphans: set[str] = set()
        self.health = Health(operator.api.of(kinds.REDIS_CLUSTER, namespace))
        self._clusters: dict[Key, Object] = {}
        self._running: dict[Key, _Running] = {}
        self._leading = False

    def statuses(self) -> dict[Key, Status]:
        return {key: each.runtime.status for key, each in self._running.items() if each.runtime.status}

    def cluster_changed(self, cluster: Object, *, deleted: bool) -> None:
        key = _key(cluster)
        known = self._clusters.get(key)
        replaced = known is not None and known["metadata"]["uid"] != cluster["metadata"]["uid"]
        if deleted and replaced:
            return
        gone = deleted or kinds.is_terminating(cluster)
        if gone or replaced:
            self._forget(key)
        if gone:
            return
        self._clusters[key] = cluster
        if running := self._running.get(key):
            if running.runtime.update(cluster):
                running.reconciler.wake()
        elif self._leading:
            self._start(key)

    def part_changed(self, kind: Kind, part: Object) -> None:
        key = (part["metadata"]["namespace"], names.label(part, names.CLUSTER_LABEL) or "")
        if running := self._running.get(key):
            running.runtime.inventory.invalidate(kind)
            running.reconciler.wake()

    def backup_changed(self, backup: Object) -> None:
        if running := self._running.get(_cluster_of(backup)):
            running.runtime.jobs.requests.invalidate()
            running.reconciler.wake()

    async def audit(self) -> None:
        """Runs in a standby too, until it is cancelled."""
        while True:
            await asyncio.sleep(TRUSTED_FOR)
            if await self._catch_up() and self._leading:
                with suppress(ApiError):
                    await self._audit_backups()

    async def _audit_backups(self) -> None:
        """There is no watch on them if their CRD came after this process started."""
        listed = await backups.list_backups(self._operator.api, self._namespace)
        earlier, self._orphans = self._orphans, set()
        for backup in (backup for backup in listed if not backups.is_finished(backup)):
            if _cluster_of(backup) in self._clusters:
                self.backup_changed(backup)
            elif (uid := backup["metadata"]["uid"]) in earlier:
                await backups.fail_for_want_of_cluster(self._operator.api, backup)
            else:
                self._orphans.add(uid)

    async def lead(self) -> None:
        """Reconciles every cluster until it is cancelled."""
        try:
            metrics.LEADER.set(1)
            while not await self._catch_up():
                await asyncio.sleep(1)
            self._leading = True
            for key in self._clusters:
                self._start(key)
            await asyncio.Future()
        finally:
            self._leading = False
            metrics.LEADER.set(0)
            for key in list(self._running):
                self._stop(key)

    async def _catch_up(self) -> bool:
        """A watch that starts afresh says nothing of what was deleted while it was broken."""
        before = dict(self._clusters)
        if (listed := await self.health.examine()) is None:
            return False
        current = {_key(cluster): cluster for cluster in listed}
        for key, cluster in before.items():
            if self._clusters.get(key) is cluster:  # Otherwise the watch has said something newer.
                self.cluster_changed(current.get(key, cluster), deleted=key not in current)
        return True

    def _start(self, key: Key) -> None:
        runtime = KubernetesRuntime(self._operator, self._clusters[key])
        reconciler = Reconciler(runtime, on_pass=partial(metrics.count_pass, key), jobs=runtime.jobs)
        self._running[key] = _Running(runtime, reconciler, asyncio.create_task(reconciler.run()))

    def _stop(self, key: Key) -> None:
        if running := self._running.pop(key, None):
            running.task.cancel()

    def _forget(self, key: Key) -> None:
        self._stop(key)
        self._clusters.pop(key, None)
        metrics.forget(key)


def _key(cluster: Object) -> Key:
    return cluster["metadata"]["namespace"], cluster["metadata"]["name"]


def _cluster_of(backup: Object) -> Key:
    return backup["metadata"]["namespace"], backup["spec"]["cluster"]
