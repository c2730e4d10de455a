"""What the nodes said at one moment. It is all that the planner knows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

from slotkeeper_operator.members import Address, Member
from slotkeeper_operator.position import UNKNOWN, Position
from slotkeeper_operator.slots import NO_SLOTS, Slots
from slotkeeper_operator.spec import Engine
from slotkeeper_operator.spec.vocabulary import LATER_SINCE
from slotkeeper_operator.status import SetAside, Status

LOADING = "it is loading its data"


@dataclass(frozen=True, slots=True)
class Peer:
    """What some node believes of a node: a line of CLUSTER NODES."""

    id: str
    #: None once the node has been found to have left its address.
    address: Address | None
    #: `-` for a replica whose primary the observer has not met.
    primary_id: str | None = None
    epoch: int = 0
    slots: Slots = NO_SLOTS
    failing: bool = False
    handshake: bool = False


class Log(Enum):
    """What stock Redis found in its append-only files. With no keys, nothing else tells it from a new one."""

    ABSENT = auto()
    #: They show no write since they were made or rewritten.
    BARE = auto()
    WRITTEN = auto()


@dataclass(frozen=True)
class Link:
    """A replica's link to its primary."""

    address: Address
    up: bool
    #: False until its first sync since it started.
    was_up: bool = True
    #: In seconds.
    down_for: int = 0
    #: Why its last try failed, if the node says so.
    problem: str = ""
    #: It is up, and has carried nothing lately.
    quiet: bool = False


@dataclass(frozen=True)
class Watch:
    """What a sentinel knows of the primary that it monitors."""

    primary: Address
    quorum: int
    #: Of the failover that chose this primary.
    epoch: int = 0
    failing_over: bool = False
    primary_down: bool = False
    replicas: frozenset[Address] = frozenset()
    #: The run ID and address of each other sentinel.
    sentinels: frozenset[tuple[str, Address]] = frozenset()


@dataclass(frozen=True)
class Node:
    """A member that answered, and what it said of itself."""

    name: str
    address: Address
    #: The cluster node ID or the sentinel's ID. Otherwise the run ID.
    id: str
    engine: Engine = Engine.SLOTKEEPER
    #: The first two numbers of its `redis_version`, or of Valkey's own.
    release: tuple[int, ...] = LATER_SINCE
    #: It is of a release whose snapshots Slotkeeper may be unable to read.
    too_new: bool = False
    #: Redis 7.4 has deadlines on hash fields and does not say so, and a Slotkeeper primary may refuse it.
    hides_field_deadlines: bool = False
    #: While it waits to become a Slotkeeper node: the commands that it has run and that one would refuse.
    foreign_writes: tuple[str, ...] = ()
    #: The digest of the settings that it has, and the options and users that they set.
    stamp: str = ""
    stamped_options: tuple[str, ...] = ()

    keys: int = 0
    has_functions: bool = False
    used_memory: int = 0
    data_memory: int = 0
    max_memory: int = 0
    position: Position = UNKNOWN
    log: Log = Log.ABSENT
    #: A digest of its keys. It is read only when nothing else can tell how the copies stand.
    contents: int | None = None
    set_aside: SetAside | None = None

    #: None on a primary.
    link: Link | None = None
    offset: int = 0
    #: The replicas to which it streams.
    feeds: frozenset[Address] = frozenset()
    handing_over: bool = False
    #: With `durability: sync`, the IDs of the replicas that it waits for.
    in_sync: frozenset[str] | None = None
    durability_state: str = "ok"
    #: In `sentinel` mode: False while its `replica-priority` keeps sentinels from promoting it.
    electable: bool = True

    primary_id: str | None = None
    epoch: int = 0
    serving: bool = True
    slots: Slots = NO_SLOTS
    importing: Slots = NO_SLOTS
    migrating: Slots = NO_SLOTS
    #: The same slots, by the ID of the node to which it redirects.
    destinations: Mapping[str, Slots] = field(default_factory=dict)
    #: Whether its SETSLOT goes to its replicas and waits for them, as from Valkey 8 on.
    shares_marks: bool = False
    #: On a replica of that kind, the slots that it shows as open. Only its primary can close them.
    echoes: Slots = NO_SLOTS
    #: Slots in which it has keys although it does not own them.
    strays: Slots = NO_SLOTS
    #: Its view of the whole cluster, itself included.
    peers: frozenset[Peer] = frozenset()

    #: These two are read only where outsiders are redirected. The port is None if it lacks the option.
    external_port: int | None = 0
    #: The outside addresses that it knows, by node ID.
    externals: Mapping[str, Address] = field(default_factory=dict)

    watch: Watch | None = None

    #: Of its process.
    run_id: str = ""
    #: The strays that are known to be old copies of keys that have moved.
    leftovers: Slots = NO_SLOTS
    #: Those of `feeds` that have stopped acknowledging. A silent link counts as up until `repl-timeout`.
    unheard: frozenset[Address] = frozenset()
    #: It would not count its keys, so its strays are unknown. `durability: sync` can hold a reply for good.
    withholding: bool = False

    @property
    def is_primary(self) -> bool:
        return self.link is None

    @property
    def external(self) -> Address | None:
        return self.externals.get(self.id)

    @property
    def awaits_address(self) -> bool:
        """Whether it is to serve outsiders, and none can be sent to it."""
        return bool(self.external_port) and self.external is None

    def can_stand_in_for(self, primary: "Node") -> bool:
        """Whether every client that reaches the primary would reach it too."""
        return self.external is not None or primary.external is None

    def streams_to(self, replica: "Node") -> bool:
        """Both must say so: a link whose other end has vanished counts as up until it times out."""
        link = replica.link
        return bool(link and link.up and link.address == self.address and replica.address in self.feeds)

    @property
    def has_streamed(self) -> bool:
        """Whether it is a replica that has synced since it started."""
        return self.link is not None and self.link.was_up

    @property
    def is_empty(self) -> bool:
        return not (self.keys or self.has_functions)

    @property
    def has_copy(self) -> bool:
        """Whether what it holds is its shard's data, as opposed to the emptiness of a new volume."""
        return self.keys > 0 or self.is_primary or self.has_streamed


@dataclass(frozen=True)
class Picture:
    members: Sequence[Member]
    #: By member name.
    nodes: Mapping[str, Node]
    #: Why a member that should be running gave no answer.
    silences: Mapping[str, str] = field(default_factory=dict)
    #: The status last published: the only trace of a primary that no surviving node remembers.
    previous: Status | None = None

    @property
    def run_ids(self) -> dict[Address, str]:
        return {node.address: node.run_id for node in self.nodes.values()}
