"""The reconciler's `Jobs` for one RedisCluster.

An unfinished restore is marked by a ConfigMap that has no owner, so that it lasts as the claims do.
"""

import time

from slotkeeper_operator.runtime.jobs import Stage, Work
from slotkeeper_operator.runtime.kubernetes import job, kinds, names
from slotkeeper_operator.runtime.kubernetes.api import ApiError
from slotkeeper_operator.runtime.kubernetes.backups import Backups
from slotkeeper_operator.runtime.kubernetes.inventory import Inventory
from slotkeeper_operator.runtime.kubernetes.kinds import Object
from slotkeeper_operator.runtime.kubernetes.launcher import POLL_INTERVAL, REFUSALS, Launcher
from slotkeeper_operator.spec import Manifest
from slotkeeper_operator.spec.settings import Settings

_STAGE = "slotkeeper-restore-stage"


class KubernetesJobs:
    def __init__(self, inventory: Inventory, launcher: Launcher) -> None:
        self.requests = Backups(inventory, launcher)
        self._inventory = inventory
        self._launcher = launcher
        self._restore_name = f"{inventory.cluster}-restore"
        self._mark: Object | None = None
        self._read_at = float("-inf")
        self._over = False
        self._refusal = Work()

    async def restore_stage(self, manifest: Manifest) -> Stage | None:
        if self._over:
            return None
        if time.monotonic() - self._read_at > POLL_INTERVAL:
            self._mark, self._read_at = await self._read_mark(manifest), time.monotonic()
        if not await self._has_begun():
            await self.set_restore_stage(Stage.LOADING if manifest.spec.restore else None)
        elif self._mark is None:
            self._over = True
        return Stage(self._mark["data"][_STAGE]) if self._mark else None

    async def _read_mark(self, manifest: Manifest) -> Object | None:
        """One of that name may be the user's. An operator without the right to read it never wrote it."""
        try:
            found = await self._inventory.reading(kinds.CONFIG_MAP).get(self._restore_name)
        except ApiError as error:
            if error.status not in REFUSALS or manifest.spec.restore:
                raise
            return None
        return found if found and found.get("data", {}).get(_STAGE) in tuple(Stage) else None

    async def _has_begun(self) -> bool:
        """What is left of a deleted namesake counts only if it will stay."""
        uid = self._launcher.cluster["metadata"]["uid"]
        claims = (await self._inventory.by_name(kinds.CLAIM)).values()
        sets = (await self._inventory.by_name(kinds.STATEFUL_SET)).values()
        staying = (
            it for it in sets if all(o["uid"] == uid for o in it["metadata"].get("ownerReferences", []))
        )
        return any(not kinds.is_terminating(part) for part in (*claims, *staying))

    async def set_restore_stage(self, stage: Stage | None) -> None:
        marks, mark = self._inventory.reading(kinds.CONFIG_MAP), self._mark
        if stage == (mark and mark["data"][_STAGE]):
            return
        # If the answer is lost, the next pass reads what became of it.
        self._read_at, self._over = float("-inf"), False
        if mark and stage is None:
            await marks.delete(mark)
            self._mark = None
        elif mark and stage:
            self._mark = await marks.replace(mark | {"data": {_STAGE: stage.value}})
        elif stage:
            metadata = {"name": self._restore_name, "labels": {names.CLUSTER_LABEL: self._inventory.cluster}}
            body = {"apiVersion": "v1", "kind": kinds.CONFIG_MAP.name, "metadata": metadata}
            self._mark = await marks.create(body | {"data": {_STAGE: stage.value}})

    async def restore(self) -> Work:
        return await self._launcher.work(self._restore_name, "restore") or self._refusal

    async def start_restore(self, manifest: Manifest, settings: Settings) -> None:
        assert manifest.spec.restore
        if refusal := await self._launcher.start(
            self._restore_name, "restore", manifest.spec.restore, settings, None
        ):
            self._refusal = job.failure("restore", refusal)

    async def forget_restore(self) -> None:
        self._refusal = Work()
        await self._launcher.delete(self._restore_name)

    async def backups(self) -> Work:
        return await self.requests.work()

    async def request_backup(self, name: str) -> None:
        await self.requests.request(name)

    async def advance_backups(self, manifest: Manifest, settings: Settings) -> None:
        await self.requests.advance(settings)
