"""What exists of one cluster."""

import time
from collections.abc import Iterable
from dataclasses import dataclass

from slotkeeper_operator.runtime.kubernetes import kinds, names
from slotkeeper_operator.runtime.kubernetes.api import Api, Collection
from slotkeeper_operator.runtime.kubernetes.kinds import Kind, Object
from slotkeeper_operator.runtime.kubernetes.names import Group, Place

#: A watch can miss an event, so nothing is believed for longer than this.
TRUSTED_FOR = 30.0


@dataclass
class Seat:
    """One member's place in a StatefulSet, and whatever is there now."""

    place: Place
    pod: Object | None = None
    claim: Object | None = None

    @property
    def is_removing(self) -> bool:
        return any(names.annotation(seen, names.REMOVING) for seen in (self.claim, self.pod))


class Inventory:
    """Lists of a cluster's objects, each read again after a watch event or a write has touched its kind.

    A cache that watch events fill would lag behind the operator's own writes. These lists never do.
    """

    def __init__(self, api: Api, namespace: str, cluster: str) -> None:
        self.api = api
        self.namespace = namespace
        self.cluster = cluster
        self._lists: dict[Kind, dict[str, Object]] = {}
        self._read_at: dict[Kind, float] = {}

    def invalidate(self, kind: Kind) -> None:
        self._read_at.pop(kind, None)

    def reading(self, kind: Kind) -> Collection:
        return self.api.of(kind, self.namespace)

    def writing(self, kind: Kind) -> Collection:
        self.invalidate(kind)
        return self.reading(kind)

    async def by_name(self, kind: Kind) -> dict[str, Object]:
        if kind not in self._read_at or time.monotonic() - self._read_at[kind] > TRUSTED_FOR:
            # Stamped first, so that an event during the request invalidates its answer.
            self._read_at[kind] = time.monotonic()
            try:
                found = await self.reading(kind).select(f"{names.CLUSTER_LABEL}={self.cluster}")
            except BaseException:
                self.invalidate(kind)
                raise
            for seen in found:
                seen["metadata"].pop("managedFields", None)
            self._lists[kind] = {seen["metadata"]["name"]: seen for seen in found}
        return self._lists[kind]

    async def seats(self) -> dict[Place, Seat]:
        """Every place that a StatefulSet, a pod or a claim speaks of."""
        seats: dict[Place, Seat] = {}
        for name, stateful_set in (await self.by_name(kinds.STATEFUL_SET)).items():
            for ordinal in range(stateful_set["spec"]["replicas"]):
                if place := names.place_named(f"{name}-{ordinal}", self.cluster):
                    seats[place] = Seat(place)
        for name, pod in (await self.by_name(kinds.POD)).items():
            if place := names.place_named(name, self.cluster):
                seats.setdefault(place, Seat(place)).pod = pod
        for name, claim in (await self.by_name(kinds.CLAIM)).items():
            if place := names.place_named(name, f"{names.DATA_VOLUME}-{self.cluster}"):
                seats.setdefault(place, Seat(place)).claim = claim
        return seats


def set_sizes(wanted: dict[Group, int], seats: Iterable[Seat]) -> dict[Group, int]:
    """How many pods each StatefulSet gets: all that are wanted or exist, less those being removed."""
    sizes = dict(wanted)
    for seat in sorted(seats, key=lambda seat: not seat.is_removing):
        group, ordinal = seat.place
        size = sizes.get(group, 0)
        sizes[group] = min(size, ordinal) if seat.is_removing else max(size, ordinal + 1)
    return {group: size for group, size in sizes.items() if size}
