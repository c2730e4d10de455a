"""Where one cluster's members are, and where they could go back to."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

from slotkeeper_operator.members import Member, Phase
from slotkeeper_operator.runtime.kubernetes import names
from slotkeeper_operator.runtime.kubernetes.inventory import Seat
from slotkeeper_operator.runtime.kubernetes.machines import ZONES_NEEDED, Machines

# Those of a small cluster matter most: a large one has voters to spare.
_MACHINES_REMEMBERED = 32


class Whereabouts:
    """Pods that are not tied to a machine stay where a drain has put them, when their own comes back.

    Whether the scheduler would send one back is known only by trying. So a machine that members have left is
    remembered, and forgotten after one try.
    """

    def __init__(self, machines: Machines, remembered: Iterable[str]) -> None:
        self._machines = machines
        #: Each is `node/MACHINE` or `sentinel/MACHINE`.
        self.remembered = list(remembered)
        self._offered: dict[str, str] = {}

    async def locate(self, members: Sequence[Member], seats: Sequence[Seat], *, weak: bool) -> list[Member]:
        """Only for a `weak` cluster is it worth asking who could move."""
        known = await self._machines.zones([member.machine for member in members if member.machine])
        # Recent releases of Kubernetes copy the machine's zone to the pod, which needs no right to read.
        copied = {
            m.machine: names.label(s.pod, names.ZONE) for m, s in zip(members, seats, strict=True) if s.pod
        }
        zones = copied | known if len({*copied.values(), *known.values()} - {None}) >= ZONES_NEEDED else {}
        members = [replace(member, zone=zones.get(member.machine)) for member in members]
        taken = sorted({_post(m) for m in members if m.machine and m.phase is not Phase.STOPPING})
        vacated = [post for post in self.remembered if post not in taken and post.partition("/")[2] in known]
        self.remembered = sorted([*taken, *vacated][:_MACHINES_REMEMBERED])
        self._offered = {}
        for post in vacated if weak else ():
            await self._offer(post, zones.get(post.partition("/")[2]), members, seats)
        return [replace(member, movable=member.name in self._offered) for member in members]

    def restarting(self, member: Member) -> None:
        # The machine that it leaves is forgotten too, or each try would earn another.
        if tried := self._offered.pop(member.name, None):
            self.remembered = [post for post in self.remembered if post not in (tried, _post(member))]

    async def _offer(
        self, post: str, zone: str | None, members: Sequence[Member], seats: Sequence[Seat]
    ) -> None:
        kind, _, name = post.partition("/")
        if all(member.ready for member in members) and (machine := await self._machines.if_open(name)):
            load = Counter(member.machine for member in members)
            for member, seat in zip(members, seats, strict=True):
                gains = _kind(member) == kind and (load[member.machine] > 1 or member.zone != zone)
                if gains and (not seat.claim or await self._machines.can_reach(seat.claim, machine)):
                    self._offered.setdefault(member.name, post)


def _post(member: Member) -> str:
    return f"{_kind(member)}/{member.machine}"


def _kind(member: Member) -> str:
    return "sentinel" if member.shard is None else "node"
