"""What a cluster's StatefulSets and claims say of how it began. Claims outlive the RedisCluster."""

from collections.abc import Iterable

from slotkeeper_operator.runtime import RuntimeProblem
from slotkeeper_operator.runtime.kubernetes import kinds, names
from slotkeeper_operator.runtime.kubernetes.inventory import Inventory, Seat
from slotkeeper_operator.spec import Mode


async def is_inherited(inventory: Inventory) -> bool:
    """Whether the first release made it. Defaults that could hurt a running cluster then do not apply."""
    parts = [
        part
        for kind in (kinds.STATEFUL_SET, kinds.CLAIM)
        for part in (await inventory.by_name(kind)).values()
        if not kinds.is_terminating(part)
    ]
    return bool(parts) and not any(names.label(part, names.DEFAULTS_LABEL) for part in parts)


def check_volumes(mode: Mode, seats: Iterable[Seat]) -> None:
    """The two modes with one primary keep the same files, and cluster mode keeps others.

    A claim of the first release has no label. The pod's script then judges it by its files.
    """
    for seat in seats:
        if seat.claim is None or kinds.is_terminating(seat.claim):
            continue
        origin = names.label(seat.claim, names.MODE_LABEL) or (Mode.CLUSTER if seat.place.group else mode)
        if (origin == Mode.CLUSTER) != (mode is Mode.CLUSTER):
            fact = (
                f"the claim {seat.claim['metadata']['name']} holds the data of a cluster with mode: {origin}"
            )
            advice = "Delete this RedisCluster. Then apply it with that mode, or under another name"
            raise RuntimeProblem("VolumesOfAnotherMode", f"{fact}. {advice}")


async def label_volumes(inventory: Inventory, mode: Mode) -> None:
    """For a Ready cluster, which has shown that its volumes are of this mode."""
    for claim in (await inventory.by_name(kinds.CLAIM)).values():
        if names.label(claim, names.MODE_LABEL) != mode:
            await inventory.writing(kinds.CLAIM).patch(
                claim, {"metadata": {"labels": {names.MODE_LABEL: mode}}}
            )
