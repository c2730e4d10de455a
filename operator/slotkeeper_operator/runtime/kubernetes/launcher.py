"""Making, reading and deleting one cluster's Jobs."""

import time
from http import HTTPStatus

from slotkeeper_operator.runtime.jobs import Work
from slotkeeper_operator.runtime.kubernetes import job, kinds
from slotkeeper_operator.runtime.kubernetes.api import ApiError
from slotkeeper_operator.runtime.kubernetes.inventory import Inventory
from slotkeeper_operator.runtime.kubernetes.kinds import Object
from slotkeeper_operator.runtime.kubernetes.pod import Image
from slotkeeper_operator.runtime.kubernetes.resource import Resource
from slotkeeper_operator.runtime.kubernetes.tenancy import Tenancy
from slotkeeper_operator.spec import Place
from slotkeeper_operator.spec.settings import Settings

#: A Job's pods are not watched.
POLL_INTERVAL = 2.0
REFUSALS = (
    HTTPStatus.BAD_REQUEST,
    HTTPStatus.FORBIDDEN,
    HTTPStatus.NOT_FOUND,
    HTTPStatus.UNPROCESSABLE_ENTITY,
)


class Launcher:
    def __init__(self, inventory: Inventory, resource: Resource, tenancy: Tenancy, image: Image) -> None:
        """`image` is the operator's own. The nodes' may be older, or stock Redis."""
        self._inventory = inventory
        self._resource = resource
        self._tenancy = tenancy
        self._image = image
        #: The Job last read, when, and what its pods said.
        self._last: tuple[Object, float, Work] = ({}, 0.0, Work())

    @property
    def cluster(self) -> Object:
        identity = {"apiVersion": kinds.REDIS_CLUSTER.api_version, "kind": kinds.REDIS_CLUSTER.name}
        return identity | self._resource.seen

    async def start(
        self, name: str, title: str, place: Place, settings: Settings, backup: Object | None
    ) -> str:
        """A Job for this RedisBackup, or else one that restores. Returns why there can be none, if so."""
        if place.url.startswith("file:"):
            return "a file:// URL would name a folder that goes with the Job's pod"
        if place.secret_name and not await self._inventory.reading(kinds.SECRET).get(place.secret_name):
            return f"the Secret {place.secret_name} does not exist"
        site = job.Site(self.cluster, settings, self._image, await self._tenancy.account())
        keep = settings.spec.backup.keep if backup and settings.spec.backup else None
        try:
            body = job.job(site, name, place, title=title, owner=backup or site.cluster, keep=keep)
            await self._inventory.writing(kinds.JOB).create(body)
        except ApiError as error:
            if error.status in REFUSALS:
                return f"Kubernetes refuses its Job: {error}"
            if error.status != HTTPStatus.CONFLICT:
                raise
        return ""

    async def work(self, name: str, title: str) -> Work | None:
        """None if there is no such Job."""
        if (seen := await self._find(name)) is None:
            return None
        last_seen, read_at, work = self._last
        if seen != last_seen or time.monotonic() - read_at > POLL_INTERVAL:
            selector = f"batch.kubernetes.io/controller-uid={seen['metadata']['uid']}"
            work = job.work_of(title, seen, await self._inventory.reading(kinds.POD).select(selector))
            self._last = (seen, time.monotonic(), work)
        return work

    async def delete(self, name: str) -> None:
        if seen := await self._find(name):
            await self._inventory.writing(kinds.JOB).delete(seen)

    async def _find(self, name: str) -> Object | None:
        seen = (await self._inventory.by_name(kinds.JOB)).get(name)
        return None if seen is None or kinds.is_terminating(seen) else seen
