"""Asks Kubernetes why a member does not start, where its pod does not say."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

from slotkeeper_operator.members import Member, Phase
from slotkeeper_operator.runtime.kubernetes import kinds, names, phases
from slotkeeper_operator.runtime.kubernetes.inventory import Inventory, Seat
from slotkeeper_operator.runtime.kubernetes.machines import Machines

#: How long a member may be starting before its Events are searched for a reason.
PATIENCE = 45.0
ASK_INTERVAL = 5.0


@dataclass
class _Wait:
    since: float
    asked_at: float = float("-inf")
    problem: str = ""
    stranded: bool = False


class Diagnosis:
    def __init__(self, inventory: Inventory, machines: Machines) -> None:
        self._machines = machines
        self._inventory = inventory
        self._waits: dict[tuple[str, str | None], _Wait] = {}

    async def explain(self, members: Sequence[tuple[Member, Seat]]) -> list[Member]:
        earlier, self._waits = self._waits, {}
        explained = []
        for member, seat in members:
            if member.phase in (Phase.STARTING, Phase.STUCK):
                key = (member.name, seat.pod["metadata"]["uid"] if seat.pod else None)
                wait = self._waits[key] = earlier.get(key) or _Wait(time.monotonic())
                if time.monotonic() - wait.asked_at > ASK_INTERVAL:
                    await self._ask(member, seat, wait)
                if wait.problem:
                    member = replace(member, phase=Phase.STUCK, problem=wait.problem, stranded=wait.stranded)
            explained.append(member)
        return explained

    async def _ask(self, member: Member, seat: Seat, wait: _Wait) -> None:
        if member.phase is Phase.STUCK:
            machine = await self._deleted_machine(seat)
            wait.stranded = machine is not None
            wait.problem = f"its volume is on {machine}, which has been deleted" if machine else ""
        elif time.monotonic() - wait.since > PATIENCE:
            wait.problem = await self._last_warning(seat)
        else:
            wait.problem, wait.stranded = "", False
            return
        wait.asked_at = time.monotonic()

    async def _deleted_machine(self, seat: Seat) -> str | None:
        if seat.claim and seat.pod and phases.is_unscheduled(seat.pod):
            return " or ".join(await self._machines.deleted_under(seat.claim)) or None
        return None

    async def _last_warning(self, seat: Seat) -> str:
        sets = await self._inventory.by_name(kinds.STATEFUL_SET)
        subject = seat.pod or sets.get(names.set_name(self._inventory.cluster, seat.place.group))
        if seat.claim and seat.claim["status"].get("phase") == "Pending" and seat.pod:
            subject = seat.claim
        if subject is None:
            return ""
        fields = f"type=Warning,involvedObject.uid={subject['metadata']['uid']}"
        warnings = await self._inventory.reading(kinds.EVENT).select(fields=fields)
        last = max(warnings, key=lambda event: event.get("lastTimestamp") or "", default=None)
        return f"{last['reason']}: {last['message']}" if last else ""
