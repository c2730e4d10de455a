"""Where one cluster's members are, and where they could go back to."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from slotkeeper_operator.members import Member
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
        taken = sorted({f"{_kind(member)}/{member.machine}" for member in members if member.machine})
        vacated = [post for post in self.remembered if post not in taken and post.partition("/")[2] in known]
        self.remembered = sorted([*taken, *vacated][:_MACHINES_REMEMBERED])
        self._offered = {}
        for post in vacated if weak else ():
            await self._offer(post, members, seats)
        return [replace(m, zone=zones.get(m.machine), movable=m.name in self._offered) for m in members]

    def restarting(self, member: Member) -> None:
        tried = self._offered.pop(member.name, None)
        self.remembered = [post for post in self.remembered if post != tried]

    async def _offer(self, post: str, members: Sequence[Member], seats: Sequence[Seat]) -> None:
        kind, _, name = post.partition("/")
        if all(member.ready for member in members) and (machine := await self._machines.if_open(name)):
            for member, seat in zip(members, seats, strict=True):
                if _kind(member) == kind and (
                    not seat.claim or await self._machines.can_reach(seat.claim, machine)
                ):
                    self._offered.setdefault(member.name, post)


def _kind(member: Member) -> str:
    return "sentinel" if member.shard is None else "node"
