"""What members say to each other. `codec` turns these into Redis's bus packets and back."""

from dataclasses import dataclass
from typing import Final, NamedTuple

from slotkeeper_node.config.external_address import ExternalAddress
from slotkeeper_node.replication.position import Position


class Flag:
    """The bits of a member's flags on the wire. Plain integers, because every gossip entry tests them."""

    PRIMARY: Final = 1
    REPLICA: Final = 2
    SUSPECTED: Final = 4
    FAILED: Final = 8
    MYSELF: Final = 16
    NO_ADDRESS: Final = 64
    WANTS_REPLICAS: Final = 256
    NO_FAILOVER: Final = 512


class Trait:
    """The bits with which a Slotkeeper node describes itself."""

    STANDING: Final = 1  # it has asked for votes and may yet win
    RECOVERING: Final = 2  # a restarted primary that does not serve yet
    LEAVING: Final = 4  # it is shutting down
    UNFIT: Final = 8  # a replica whose data does not allow it to stand
    SYNC: Final = 16  # it runs with `durability sync`
    LOADING: Final = 32  # it is reading its data from disk, so its offset says nothing yet
    CANDID: Final = 64  # it tells its shard its position, and as a primary how far its stream has come
    BEREAVED: Final = 128  # a replica that has all that its primary sent, and sees no sign of its life
    EXPOSED: Final = 256  # it has an external address, which `Exposed` gives


class Address(NamedTuple):
    ip: str = ""
    port: int = 0
    bus_port: int = 0
    # Set only where `port` speaks TLS.
    plain_port: int = 0


class Stamp(NamedTuple):
    """What a Slotkeeper node adds to the header, in bytes that Redis reserves and ignores."""

    traits: int
    shard: int
    # The epoch in which the shard's primary was elected. A config epoch can rise without a vote; this cannot.
    term: int
    # The serial number of a candidate's in-sync ticket, or 0.
    ticket: int = 0


class Header(NamedTuple):
    """Opens every message. A replica gives the slots and config epoch of its primary."""

    sender: str
    address: Address
    flags: int
    primary: str | None
    current_epoch: int
    config_epoch: int
    slots: int
    offset: int
    cluster_ok: bool
    stamp: Stamp | None
    paused: bool = False
    forced: bool = False


class Rumour(NamedTuple):
    """One entry of gossip. Its times are in whole seconds."""

    node_id: str
    address: Address
    flags: int
    ping_sent: int
    pong_received: int


class Ban(NamedTuple):
    """How Valkey and later Redis spread a CLUSTER FORGET."""

    node_id: str
    seconds_left: int


@dataclass(slots=True)
class Heartbeat:
    gossip: list[Rumour]
    hostname: str = ""
    # These two go only to members that know them, since Redis 7.0 logs every extension that it does not.
    shard_id: str = ""
    bans: tuple[Ban, ...] = ()


class Ping(Heartbeat):
    __slots__ = ()


class Pong(Heartbeat):
    __slots__ = ()


class Meet(Heartbeat):
    """A ping that makes the receiver accept the sender as a member."""

    __slots__ = ()


@dataclass(frozen=True)
class Fail:
    node_id: str


@dataclass(frozen=True)
class Publish:
    channel: bytes
    payload: bytes


class ShardPublish(Publish):
    pass


@dataclass(frozen=True)
class VoteRequest:
    """The header's current epoch is that of the election, here and in both answers."""


@dataclass(frozen=True)
class Vote:
    pass


@dataclass(frozen=True)
class Update:
    """Corrects a sender whose idea of a slot's owner is out of date."""

    config_epoch: int
    node_id: str
    slots: int


@dataclass(frozen=True)
class PauseRequest:
    """A replica asks its primary to hold writes for a manual failover."""


@dataclass(frozen=True)
class Unknown:
    """A well-framed packet of a kind that this version does not know."""


# The rest are Slotkeeper's own. They travel as module messages, which Redis drops in silence.


@dataclass(frozen=True)
class VoteRefused:
    pass


@dataclass(frozen=True)
class HandoverRequest:
    """A primary that is shutting down asks a replica to start a manual failover."""


@dataclass(frozen=True)
class Reign:
    """Tells a deposed primary, or its replica, who was elected after it."""

    node_id: str
    shard: int
    term: int


@dataclass(frozen=True)
class Verdict:
    """A node was forgotten, or met again. The later verdict holds."""

    node_id: str
    time: int
    forgotten: bool


@dataclass(frozen=True)
class Revoke:
    """A primary asks a witness never to elect the holder of this ticket."""

    node_id: str
    serial: int
    term: int


@dataclass(frozen=True)
class Revoked:
    node_id: str
    serial: int


@dataclass(frozen=True)
class Busy:
    """Sent for a node whose event loop is held by a long command. Any packet shows that its sender lives."""


@dataclass(frozen=True)
class Holding:
    """Tells the sender's shard where its copy of the data stands."""

    position: Position


@dataclass(frozen=True)
class Exposed:
    """The sender's external address. A heartbeat without `Trait.EXPOSED` withdraws it, as None does."""

    address: ExternalAddress | None


Body = (
    Heartbeat
    | Fail
    | Publish
    | VoteRequest
    | Vote
    | Update
    | PauseRequest
    | Unknown
    | VoteRefused
    | HandoverRequest
    | Reign
    | Verdict
    | Revoke
    | Revoked
    | Busy
    | Holding
    | Exposed
)


class Message(NamedTuple):
    header: Header
    body: Body
