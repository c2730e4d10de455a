"""`failover`, for both command lines: it marks a primary, and the reconciler hands over from it."""

import time
from typing import Protocol

from slotkeeper_operator.status import Role, Status

PATIENCE = 60.0
_POLL_INTERVAL = 0.2


class HandoverError(Exception):
    """The message is one line."""


class Cluster(Protocol):
    def status(self) -> Status: ...

    def is_marked(self, member: str) -> bool:
        """The reconciler clears the mark once the member is no primary."""

    def mark(self, member: str, *, marked: bool) -> None: ...


def hand_over(cluster: Cluster, shard: int) -> str:
    """Returns what happened."""
    old = _outgoing_primary(cluster.status(), shard)
    deadline = time.monotonic() + PATIENCE
    cluster.mark(old, marked=True)
    try:
        while cluster.is_marked(old) and time.monotonic() < deadline:
            time.sleep(_POLL_INTERVAL)
    finally:
        # Left behind, it would cause a handover at a time that nobody chose.
        if ignored := cluster.is_marked(old):
            cluster.mark(old, marked=False)
    status = cluster.status()
    new = next((row.primary for row in status.shards if row.shard == shard), None)
    if new == old and not ignored:
        advice = "If spreading handed the shard back, set spec.spreadPrimaries to false first"
        raise HandoverError(f"{old} stepped down or restarted, and is the primary again. {advice}")
    if new in (old, None):
        state = status.condition("Ready").message
        raise HandoverError(f"{old} is still the primary. Is the operator running? The status says: {state}")
    return f"{new} has taken over from {old}."


def _outgoing_primary(status: Status, shard: int) -> str:
    if status.condition("Progressing").reason == "Paused":
        raise HandoverError("the cluster is paused: set spec.paused to false first")
    row = next((row for row in status.shards if row.shard == shard), None)
    if row is None:
        raise HandoverError(
            f"there is no shard {shard}: they are numbered from 0 to {len(status.shards) - 1}"
        )
    if not any(member.name == row.primary and member.role is Role.PRIMARY for member in row.members):
        raise HandoverError(f"shard {shard} has no primary that answers")
    if not any(member.role is Role.REPLICA and member.synced for member in row.members):
        raise HandoverError(f"shard {shard} has no synced replica to hand over to")
    return row.primary or ""
