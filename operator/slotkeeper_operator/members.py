"""What a runtime knows about the places where nodes run, without asking the nodes."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from slotkeeper_operator.spec import Engine


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class Phase(Enum):
    #: Its process may be alive, whether or not it answers. A pod on a silent machine counts.
    RUNNING = auto()
    #: It has been told to stop, and may still be alive.
    STOPPING = auto()
    #: Certainly no process, and one is on its way.
    STARTING = auto()
    #: Certainly no process, and none can start: `Member.problem` says why.
    STUCK = auto()
    #: `Runtime.remove` was called and has not finished. It will be called again.
    REMOVING = auto()


@dataclass(frozen=True)
class Member:
    """A pod or a process, with its volume. The node in it changes its ID when the volume is lost."""

    name: str
    #: None for a sentinel.
    shard: int | None
    index: int
    phase: Phase
    address: Address | None = None
    #: False when only a restart can bring it in line with the settings last applied.
    up_to_date: bool = True
    #: What it was started with, which differs from the spec during a change of engine.
    engine: Engine = Engine.SLOTKEEPER
    problem: str = ""
    #: Whether the runtime sends clients to it. The Ready condition waits for this, but no step does.
    ready: bool = True
    #: STUCK for good, because its volume went with a machine. `Runtime.replace` mends that.
    stranded: bool = False
    #: The machine that it is on, where there is more than one to be on.
    machine: str | None = None
    #: Tells its volume from one that replaces it.
    volume: str = ""
    #: It certainly has no files: it has no volume, or one that nothing has used.
    blank: bool = False
    #: Outside cluster mode: its volume is marked as the last primary's. The mark outlives the status.
    led_last: bool = False
    #: Its machine's zone, where there are enough zones to survive the loss of one.
    zone: str | None = None
    #: A restart may take it to a machine that the members were drained from, and that has come back.
    movable: bool = False
    #: The user has asked that it hand over. `Runtime.publish` clears that once it is no primary.
    stepping_down: bool = False
    #: With `spec.external` in cluster mode: where outsiders reach it.
    external: Address | None = None
    #: With `spec.external`: why outsiders cannot reach it, or cannot find the cluster.
    unexposed: str = ""

    @property
    def may_run(self) -> bool:
        return self.phase in (Phase.RUNNING, Phase.STOPPING)


@dataclass(frozen=True)
class Problem:
    """Something that makes a cluster Degraded."""

    reason: str
    message: str
    #: The ID that `onDataLoss: serve` accepts, if any: the first that the message offers.
    consent: str | None = None
