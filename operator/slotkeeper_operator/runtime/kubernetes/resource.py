"""The RedisCluster object itself: its latest version, and the one field that the operator fills in."""

import logging
from http import HTTPStatus

from slotkeeper_operator.runtime.kubernetes.api import MANAGER, ApiError, Collection
from slotkeeper_operator.runtime.kubernetes.kinds import Object

log = logging.getLogger(__name__)


class Resource:
    def __init__(self, clusters: Collection, seen: Object) -> None:
        self._clusters = clusters
        self.seen = seen
        self._in_doubt = False
        self._may_patch = True

    def update(self, cluster: Object) -> bool:
        """Takes another version. True if the user may have changed it."""
        old, new = self.seen["metadata"], cluster["metadata"]
        changed: bool = self.seen["spec"] != cluster["spec"]
        changed |= any(old.get(key) != new.get(key) for key in ("generation", "annotations"))
        if int(new["resourceVersion"]) > int(old["resourceVersion"]):
            self.seen = cluster
        elif changed or new["resourceVersion"] != old["resourceVersion"]:
            # A watch event that came after the answer to a later write, or etcd has been restored.
            self._in_doubt = True
        return changed

    async def latest(self) -> Object:
        if self._in_doubt:
            before = self.seen
            found = await self._clusters.select(fields=f"metadata.name={before['metadata']['name']}")
            if self.seen is before:  # Otherwise the watch has spoken meanwhile, and the next pass asks again.
                self._in_doubt = False
                self.seen = next(
                    (c for c in found if c["metadata"]["uid"] == before["metadata"]["uid"]), before
                )
        return self.seen

    async def state_shards(self, shards: int) -> None:
        """The scale subresource fails without the field, and a CRD cannot have a default for each mode."""
        try:
            if self._may_patch and "shards" not in self.seen["spec"]:
                await self._patch({"spec": {"shards": shards}})
            # As the field's owner, the operator would be in conflict with a later server-side apply.
            owners = self.seen["metadata"].get("managedFields", [])
            others = [owner for owner in owners if owner.get("manager") != MANAGER or "subresource" in owner]
            if self._may_patch and others != owners:
                await self._patch({"metadata": {"managedFields": others or [{}]}})
        except ApiError as error:
            if error.status not in (HTTPStatus.FORBIDDEN, HTTPStatus.UNPROCESSABLE_ENTITY):
                raise
            self._may_patch = False
            log.warning("could not fill in spec.shards: %s", error)

    async def _patch(self, change: Object) -> None:
        """Only if nobody has changed the object since it was seen."""
        metadata = change.get("metadata", {}) | {"resourceVersion": self.seen["metadata"]["resourceVersion"]}
        try:
            self.update(await self._clusters.patch(self.seen, change | {"metadata": metadata}) or self.seen)
        except ApiError as error:
            if error.status != HTTPStatus.CONFLICT:
                raise
