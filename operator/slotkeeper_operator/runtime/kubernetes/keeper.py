"""Keeps generated objects as they were rendered, and writes only when one is not."""

from collections.abc import Sequence
from http import HTTPStatus

from slotkeeper_operator.runtime import RuntimeProblem
from slotkeeper_operator.runtime.kubernetes import kinds, names
from slotkeeper_operator.runtime.kubernetes.api import ApiError
from slotkeeper_operator.runtime.kubernetes.inventory import Inventory
from slotkeeper_operator.runtime.kubernetes.kinds import Kind, Object

_REFUSALS = (HTTPStatus.BAD_REQUEST, HTTPStatus.FORBIDDEN, HTTPStatus.UNPROCESSABLE_ENTITY)
_LEFT_ALONE = ("loadBalancerClass", "loadBalancerSourceRanges")


class Keeper:
    """The API server adds defaults to what it is given, so a rendered object never equals the stored one.

    The keeper remembers what each write became, and writes again once either side differs from that.
    """

    def __init__(self, inventory: Inventory, owner_uid: str) -> None:
        self._inventory = inventory
        self._owner = {
            "apiVersion": kinds.REDIS_CLUSTER.api_version,
            "kind": kinds.REDIS_CLUSTER.name,
            "name": inventory.cluster,
            "uid": owner_uid,
            "controller": True,
            "blockOwnerDeletion": True,
        }
        self._written: dict[tuple[Kind, str], tuple[Object, object]] = {}

    async def keep_exactly(self, kind: Kind, rendered: Sequence[Object]) -> None:
        """Also deletes the cluster's other objects of this kind."""
        existing = dict(await self._inventory.by_name(kind))
        for wanted in rendered:
            await self.keep(kind, wanted, existing.pop(wanted["metadata"]["name"], None))
        for name, surplus in existing.items():
            if self._is_ours(surplus) and not kinds.is_terminating(surplus):
                await self._inventory.writing(kind).delete(surplus)
                self._written.pop((kind, name), None)

    async def keep(self, kind: Kind, wanted: Object, live: Object | None) -> Object:
        name = wanted["metadata"]["name"]
        if live and self._written.get((kind, name)) == (wanted, _substance(live)):
            return live
        # Read afresh: its status may have moved on, and an object that has lost its labels is in no list.
        live = await self._inventory.reading(kind).get(name)
        if live:
            self._check_ownership(kind, live)
        body = self._complete(kind, wanted, live)
        collection = self._inventory.writing(kind)
        try:
            stored = await (collection.replace(body) if live else collection.create(body))
        except ApiError as error:
            if error.status in _REFUSALS:
                raise RuntimeProblem("ObjectRefused", f"{kind.name} {name}: {error}") from None
            raise
        self._written[kind, name] = (wanted, _substance(stored))
        return stored

    def _is_ours(self, live: Object) -> bool:
        return any(owner["uid"] == self._owner["uid"] for owner in _owners(live))

    def _check_ownership(self, kind: Kind, live: Object) -> None:
        orphan = not _owners(live) and names.label(live, names.CLUSTER_LABEL) == self._inventory.cluster
        if not (self._is_ours(live) or orphan):
            name = live["metadata"]["name"]
            raise RuntimeProblem("NameTaken", f"the {kind.name} {name} exists and belongs to something else")

    def _complete(self, kind: Kind, wanted: Object, live: Object | None) -> Object:
        """Labels and annotations that others have added stay."""
        metadata = (live["metadata"] if live else {}) | {"name": wanted["metadata"]["name"]}
        metadata["labels"] = {
            **metadata.get("labels", {}),
            **wanted["metadata"].get("labels", {}),
            names.CLUSTER_LABEL: self._inventory.cluster,
            "app.kubernetes.io/managed-by": "slotkeeper",
        }
        metadata["annotations"] = _annotations(wanted, live)
        metadata["ownerReferences"] = [self._owner]
        body = wanted | {"apiVersion": kind.api_version, "kind": kind.name, "metadata": metadata}
        if live and kind is kinds.STATEFUL_SET:
            # These cannot be changed. Growth goes to the claims themselves.
            claims = live["spec"].get("volumeClaimTemplates", [])
            body["spec"] = wanted["spec"] | {"volumeClaimTemplates": claims}
        if live and kind is kinds.SERVICE and live["spec"]["type"] == wanted["spec"].get("type"):
            # A cloud's webhook fills in the first, which is then fixed. The second is somebody's firewall.
            body["spec"] = wanted["spec"] | {
                key: live["spec"][key] for key in _LEFT_ALONE if key in live["spec"]
            }
        return body


def _annotations(wanted: Object, live: Object | None) -> dict[str, str]:
    ours = _own_annotations(live)
    present = live["metadata"].get("annotations", {}) if live else {}
    given = wanted["metadata"].get("annotations", {})
    record = {names.OWN_ANNOTATIONS: " ".join(sorted(given))} if given else {}
    return {**{key: value for key, value in present.items() if key not in ours}, **given, **record}


def _own_annotations(live: Object | None) -> list[str]:
    return [names.OWN_ANNOTATIONS, *(names.annotation(live, names.OWN_ANNOTATIONS) or "").split()]


def _owners(live: Object) -> list[Object]:
    owners: list[Object] = live["metadata"].get("ownerReferences", [])
    return owners


def _substance(live: Object) -> object:
    ours = [names.annotation(live, key) for key in _own_annotations(live)]
    return live.get("spec"), live.get("data"), live["metadata"].get("labels"), ours, _owners(live)
