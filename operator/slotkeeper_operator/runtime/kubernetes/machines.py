"""The machines on which pods run, which Kubernetes calls Nodes, and the volumes that are tied to them."""

import asyncio
import contextlib
import time
from collections.abc import Collection, Iterator
from http import HTTPStatus

from slotkeeper_operator.runtime.kubernetes import kinds, names
from slotkeeper_operator.runtime.kubernetes.api import Api, ApiError
from slotkeeper_operator.runtime.kubernetes.kinds import Object

#: With fewer, one zone always holds half of the voters.
ZONES_NEEDED = 3
LIST_INTERVAL = 60.0
_SOONEST_RELIST = 5.0

# Each storage driver has its own label for a machine, such as topology.topolvm.io/node or openebs.io/nodeid.
# A zone's label is not among them: a zone may have no machine for a while, and still keep its disks.
_MACHINE_LABEL_ENDINGS = ("hostname", "node", "nodeid", "nodename")
_NAME_FIELD = "metadata.name"


class Machines:
    """Shared by all clusters. An operator that may not read Nodes and PersistentVolumes knows of none."""

    def __init__(self, api: Api) -> None:
        self._api = api
        self._zones: dict[str, str | None] = {}
        self._listed_at = float("-inf")
        self._listing = asyncio.Lock()

    async def zones(self, in_use: Collection[str]) -> dict[str, str | None]:
        """The zone of every machine, by its name."""
        async with self._listing:
            new = not self._zones.keys() >= set(in_use)
            if time.monotonic() - self._listed_at > (_SOONEST_RELIST if new else LIST_INTERVAL):
                with _unless_forbidden():
                    listed = self._api.of(kinds.MACHINE).metadata()
                    self._zones = {m["metadata"]["name"]: names.label(m, names.ZONE) async for m in listed}
                self._listed_at = time.monotonic()
        return self._zones

    async def if_open(self, name: str) -> Object | None:
        """The machine, unless it is gone, cordoned or unwell."""
        with _unless_forbidden():
            for machine in await self._api.of(kinds.MACHINE).select(fields=f"{_NAME_FIELD}={name}"):
                spec = machine["spec"]
                unwell = any(
                    taint["key"].startswith("node.kubernetes.io/") for taint in spec.get("taints", [])
                )
                return None if unwell or spec.get("unschedulable") else machine
        return None

    async def can_reach(self, claim: Object, machine: Object) -> bool:
        terms = await self._terms(claim)
        return terms is not None and (not terms or any(_matches(term, machine) for term in terms))

    async def deleted_under(self, claim: Object) -> list[str]:
        """The machines to which a claim's volume is tied, if Kubernetes has none of them any more."""
        ties = [next(_ties(term), None) for term in await self._terms(claim) or []]
        hosts = [(tie["key"], host) for tie in ties if tie for host in tie["values"]]
        with _unless_forbidden():
            if all(ties) and not any([await self._exists(key, host) for key, host in hosts]):
                return [host for _, host in hosts]
        return []

    async def _exists(self, key: str, host: str) -> bool:
        """A machine that has just joined lacks the driver's label until the driver runs there."""
        machines = self._api.of(kinds.MACHINE)
        if await machines.select(fields=f"{_NAME_FIELD}={host}"):
            return True
        labels = () if key == _NAME_FIELD else dict.fromkeys([key, names.HOST])
        return any([await machines.select(f"{label}={host}") for label in labels])

    async def _terms(self, claim: Object) -> list[Object] | None:
        """Any of which a machine must match to reach the claim's volume. None if that is unknown."""
        with _unless_forbidden():
            name = claim["spec"].get("volumeName")
            if volume := name and await self._api.of(kinds.VOLUME).get(name):
                return list(
                    volume["spec"].get("nodeAffinity", {}).get("required", {}).get("nodeSelectorTerms", [])
                )
        return None


def _demands(term: Object) -> list[Object]:
    return [*term.get("matchExpressions", []), *term.get("matchFields", [])]


def _ties(term: Object) -> Iterator[Object]:
    for demand in _demands(term):
        ending = demand["key"].rpartition("/")[2].lower().replace("-", "")
        if demand["operator"] == "In" and ending in (*_MACHINE_LABEL_ENDINGS, _NAME_FIELD):
            yield demand


def _matches(term: Object, machine: Object) -> bool:
    facts = machine["metadata"].get("labels", {}) | {_NAME_FIELD: machine["metadata"]["name"]}
    return all(d["operator"] == "In" and facts.get(d["key"]) in d["values"] for d in _demands(term))


@contextlib.contextmanager
def _unless_forbidden() -> Iterator[None]:
    try:
        yield
    except ApiError as error:
        if error.status != HTTPStatus.FORBIDDEN:
            raise
