"""Whether the operator hears of RedisClusters. One that does not is of no use, and a restart may help."""

import asyncio
import logging
import time
from http import HTTPStatus

from slotkeeper_operator.runtime.kubernetes.api import ApiError, Collection
from slotkeeper_operator.runtime.kubernetes.kinds import Object

log = logging.getLogger(__name__)

RETRY_INTERVAL = 2.0
WATCH_PATIENCE = 20.0
_REFUSALS: dict[int | None, str] = {
    HTTPStatus.NOT_FOUND: "the CRD of RedisCluster is not installed",
    HTTPStatus.FORBIDDEN: "the operator may not list RedisClusters",
}


class Health:
    def __init__(self, clusters: Collection) -> None:
        self._clusters = clusters
        self._refusal = "the API server has not answered yet"
        #: By UID: the generation of which the watch last spoke.
        self._heard: dict[str, int] = {}
        #: By UID: since when lists have shown another, with no word from the watch.
        self._unheard_since: dict[str, float] = {}

    @property
    def complaint(self) -> str:
        """Empty while all is well."""
        deaf = any(time.monotonic() - since > WATCH_PATIENCE for since in self._unheard_since.values())
        return self._refusal or ("the watch on RedisClusters has fallen silent" if deaf else "")

    def heard_of(self, cluster: Object) -> None:
        metadata = cluster["metadata"]
        self._heard[metadata["uid"]] = metadata["generation"]
        self._unheard_since.pop(metadata["uid"], None)

    async def wait_for_crd(self) -> None:
        """kopf looks for it only once."""
        while await self.examine() is None:
            await asyncio.sleep(RETRY_INTERVAL)

    async def examine(self) -> list[Object] | None:
        """Lists the RedisClusters, and holds that against the watch. An outage is not its fault."""
        before = dict(self._heard)
        try:
            listed = await self._clusters.select()
        except ApiError as error:
            if (refusal := _REFUSALS.get(error.status, self._refusal)) != self._refusal:
                log.warning("%s", refusal)
            self._refusal = refusal
            self._unheard_since.clear()
            return None
        self._refusal = ""
        generations = {cluster["metadata"]["uid"]: cluster["metadata"]["generation"] for cluster in listed}
        self._heard = {
            uid: heard for uid, heard in self._heard.items() if uid in generations or uid not in before
        }
        unheard = (
            uid for uid, now in generations.items() if now not in (before.get(uid), self._heard.get(uid))
        )
        self._unheard_since = {uid: self._unheard_since.get(uid, time.monotonic()) for uid in unheard}
        return listed
