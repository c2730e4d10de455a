"""Everything that the operator can do to a cluster. Nodes are named by their members."""

from dataclasses import dataclass
from typing import ClassVar

from slotkeeper_operator.members import Address
from slotkeeper_operator.slots import Slots

_NAMES_SHOWN = 4


def listing(names: tuple[str, ...] | list[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")


@dataclass(frozen=True)
class Step:
    #: The reason in the Progressing condition and in the event.
    reason: ClassVar[str]
    #: Nodes do not answer at the same instant, so a picture taken during a failover can mislead. A step
    #: that cannot be undone is carried out only if a second picture calls for it too.
    drastic: ClassVar[bool] = False
    #: How many seconds its effect may take to show. It is not repeated sooner.
    patience: ClassVar[float] = 1.0


@dataclass(frozen=True)
class Wait(Step):
    reason = "Waiting"
    patience = 0.0
    cause: str

    def __str__(self) -> str:
        return f"waiting for {self.cause}"


@dataclass(frozen=True)
class Configure(Step):
    reason = "Configuring"
    nodes: tuple[str, ...]
    digest: str

    def __str__(self) -> str:
        return f"applying settings to {listing(self.nodes)}"


@dataclass(frozen=True)
class Announce(Step):
    reason = "Announcing"
    #: Each node with its outside address. None withdraws it.
    addresses: tuple[tuple[str, Address | None], ...]

    def __str__(self) -> str:
        places = [f"{name} at {address or 'no address'}" for name, address in self.addresses]
        return f"announcing to outsiders {listing(places)}"


@dataclass(frozen=True)
class Restart(Step):
    reason = "Restarting"
    drastic = True
    member: str

    def __str__(self) -> str:
        return f"restarting {self.member} to update it"


@dataclass(frozen=True)
class Relocate(Step):
    reason = "Relocating"
    drastic = True
    patience = 5.0
    member: str

    def __str__(self) -> str:
        return f"restarting {self.member}, so that it can go to a machine that has come back"


@dataclass(frozen=True)
class Replace(Step):
    reason = "ReplacingVolume"
    drastic = True
    patience = 5.0
    member: str

    def __str__(self) -> str:
        return f"giving {self.member} a new volume, because its machine is gone"


@dataclass(frozen=True)
class Remove(Step):
    reason = "Removing"
    drastic = True
    members: tuple[str, ...]

    def __str__(self) -> str:
        return f"removing {listing(self.members)}"


@dataclass(frozen=True)
class Follow(Step):
    reason = "Replicating"
    drastic = True
    #: Each replica with its primary.
    pairs: tuple[tuple[str, str], ...]

    def __str__(self) -> str:
        return "attaching " + listing([f"{replica} to {primary}" for replica, primary in self.pairs])


@dataclass(frozen=True)
class HandOver(Step):
    """A planned change of primary, which loses no write."""

    reason = "HandingOver"
    primary: str
    replica: str

    def __str__(self) -> str:
        return f"handing over from {self.primary} to {self.replica}"


@dataclass(frozen=True)
class Promote(Step):
    """Makes a primary of a replica that has none."""

    reason = "Promoting"
    drastic = True
    patience = 5.0
    replica: str
    #: Without the other primaries' votes.
    takeover: bool = False
    #: No copy can be newer, so it takes over if the sentinels refuse to promote any.
    newest: bool = False

    def __str__(self) -> str:
        return f"promoting {self.replica}" + (" without an election" if self.takeover else "")


@dataclass(frozen=True)
class Meet(Step):
    reason = "Meeting"
    #: Each node that is to call, with the node that it is to call.
    pairs: tuple[tuple[str, str], ...]

    def __str__(self) -> str:
        return "introducing " + listing(sorted({name for pair in self.pairs for name in pair}))


@dataclass(frozen=True)
class Forget(Step):
    reason = "Forgetting"
    drastic = True
    ids: tuple[str, ...]

    def __str__(self) -> str:
        return f"forgetting the departed node {listing(self.ids)}"


@dataclass(frozen=True)
class Detach(Step):
    """Turns a replica whose copy is not needed into a blank node."""

    reason = "Detaching"
    drastic = True
    replica: str

    def __str__(self) -> str:
        return f"detaching {self.replica} from a primary that is not its shard's"


@dataclass(frozen=True)
class Empty(Step):
    """Deletes the keys of a primary that has no slots, so that it can become a replica."""

    reason = "Emptying"
    drastic = True
    node: str

    def __str__(self) -> str:
        return f"deleting the keys that {self.node} kept from before its replica replaced it"


@dataclass(frozen=True)
class Assign(Step):
    """Gives out slots that have no owner."""

    reason = "AssigningSlots"
    drastic = True
    shares: tuple[tuple[str, Slots], ...]

    def __str__(self) -> str:
        count = sum(len(slots) for _, slots in self.shares)
        return f"assigning {count} slots to {listing([name for name, _ in self.shares])}"


@dataclass(frozen=True)
class BumpEpoch(Step):
    reason = "RaisingEpoch"
    drastic = True
    primary: str

    def __str__(self) -> str:
        return f"raising the epoch of {self.primary}, whose claim to its slots is outranked by a stale one"


@dataclass(frozen=True)
class MoveSlots(Step):
    reason = "MovingSlots"
    source: str
    target: str
    slots: Slots

    def __str__(self) -> str:
        return f"moving {len(self.slots)} slots from {self.source} to {self.target}"


@dataclass(frozen=True)
class SearchSlots(Step):
    """Marks slots as importing, because Redis 8.4 hides keys in slots that it neither owns nor imports."""

    reason = "SearchingSlots"
    owner: str
    nodes: tuple[str, ...]
    slots: Slots

    def __str__(self) -> str:
        return f"searching {listing(self.nodes)} for keys that were moved from {self.owner}"


@dataclass(frozen=True)
class DropLeftovers(Step):
    """Deletes keys that a restart has brought back to the shard from which they were moved."""

    reason = "DroppingLeftovers"
    drastic = True
    node: str
    owner: str
    slots: Slots

    def __str__(self) -> str:
        return f"deleting from {self.node} old copies of keys in {len(self.slots)} slots of {self.owner}"


@dataclass(frozen=True)
class CloseSlots(Step):
    """Clears the marks of a move that has left no key away from the slot's owner."""

    reason = "ClosingSlots"
    drastic = True
    nodes: tuple[str, ...]
    slots: Slots

    def __str__(self) -> str:
        return f"closing {len(self.slots)} open slots on {listing(self.nodes)}"


@dataclass(frozen=True)
class SetPriority(Step):
    reason = "SettingPriority"
    nodes: tuple[str, ...]
    priority: str

    def __str__(self) -> str:
        verb = (
            "keeping the sentinels from promoting"
            if self.priority == "0"
            else "letting the sentinels promote"
        )
        return f"{verb} {listing(self.nodes)}"


@dataclass(frozen=True)
class Monitor(Step):
    """Has sentinels watch a primary afresh."""

    reason = "Monitoring"
    drastic = True
    sentinels: tuple[str, ...]
    primary: str

    def __str__(self) -> str:
        return f"pointing {listing(self.sentinels)} at {self.primary}"
