"""One node as this node knows it, and the connections to it."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from typing import NamedTuple

from slotkeeper_node.cluster import slots as slot_sets
from slotkeeper_node.cluster.messages import Address, Flag, Rumour
from slotkeeper_node.config.external_address import ExternalAddress
from slotkeeper_node.replication.position import NOTHING, Position


@dataclass(eq=False, slots=True)
class Link:
    """A bus connection. Each pair of members has two, one dialled by each."""

    created_at: int
    inbound: bool
    # Who was dialled, or who the caller turned out to be.
    member: Member | None = None
    peer_ip: str = ""
    local_ip: str = ""
    open: bool = False
    closed: bool = False
    # The expected member has answered on it.
    verified: bool = False
    pinged_at: int = 0
    # This node's external address, as the other end has it from this link.
    told_external: ExternalAddress | None = None


def shard_id_from(seed: object) -> str:
    return hashlib.blake2b(str(seed).encode(), digest_size=20).hexdigest()


class Pledge(NamedTuple):
    """The vote that this node gave to one of a primary's replicas."""

    candidate: Member
    epoch: int
    time: int


@dataclass(eq=False, slots=True)
class Member:
    id: str
    address: Address
    created_at: int = 0
    hostname: str = ""
    external: ExternalAddress | None = None
    # Only an address is known so far, and `id` is made up.
    handshake: bool = False
    # Another node answers at `address`.
    lost: bool = False
    former_address: Address | None = None

    is_primary: bool = True
    primary: Member | None = None
    replicas: list[Member] = field(default_factory=list)
    # Who took its place in a failover.
    successor: Member | None = None
    config_epoch: int = 0
    epoch_raised_at: int = 0
    slots: int = 0
    no_failover: bool = False
    # It is entitled to a spare replica of another shard when it has none.
    wants_replicas: bool = False

    # None until it has spoken.
    is_slotkeeper: bool | None = None
    traits: int = 0
    shard: int = 0
    # The `shard_id` that it last gave. Redis 7.0 and earlier Slotkeeper give none.
    declared_shard_id: str = ""
    term: int = 0
    offset: int = 0
    # None unless it is of this shard and has told it.
    position: Position | None = None

    link: Link | None = None
    inbound: Link | None = None
    next_dial: int = 0
    # When the oldest unanswered ping was sent, or 0.
    ping_sent: int = 0
    pong_received: int = 0
    # A moment at which it is known to have been able to hear us.
    reached_at: int = 0
    heard_at: int = 0
    # When it last said that it serves no keys.
    idle_at: int = 0
    # When its stand-in last said that it is at work on a long command.
    busy_at: int = 0
    # When it closed a working link, if it has not answered since.
    hung_up_at: int = 0
    # Since then its address has refused a connection, or a stranger has answered there.
    refused: bool = False

    suspected: bool = False
    failed_at: int = 0
    # It has come back since it failed, as opposed to never having left this node's sight.
    returned: bool = False
    # When it was first heard to say that its primary has gone, or 0.
    bereaved_at: int = 0
    # It has declared itself failed, so that a replica would take over.
    abdicated: bool = False
    reports: dict[Member, int] = field(default_factory=dict)
    pledge: Pledge | None = None

    _listed: tuple[int, str] = field(default=(0, ""), init=False)

    def __repr__(self) -> str:
        return f"Member({self.id[:8]})"

    @property
    def failed(self) -> bool:
        return self.failed_at != 0

    @property
    def troubled(self) -> bool:
        return self.suspected or self.failed_at != 0

    @property
    def connected(self) -> bool:
        return self.link is not None and self.link.open

    @property
    def way_in(self) -> ExternalAddress | None:
        """Where a client from outside may be sent."""
        return None if self.lost else self.external

    @property
    def shard_id(self) -> str:
        """The shard's name among clients, Valkey and later Redis. Only `shard` decides who may replace whom.

        For a primary that gives none, every member derives the same one.
        """
        head = self.primary or self
        return head.declared_shard_id or shard_id_from(head.id)

    @property
    def shard_pending(self) -> bool:
        """It has spoken, but not yet in a heartbeat, which would name its shard."""
        return bool(self.is_slotkeeper) and not self.shard

    @property
    def last_word(self) -> int:
        """When it was last heard, itself or through its stand-in."""
        return max(self.heard_at, self.busy_at)

    @property
    def gone(self) -> bool:
        """Whether the bus shows no sign of its life. Silence alone is never enough."""
        return self.refused and self.inbound is None and not self.connected

    def position_beside(self, mine: Position) -> Position:
        """One that tells only its offset is taken to be in the same stream as this node."""
        if self.position:
            return self.position
        return (
            Position.at(mine.streams[0].stream if mine.streams else "", self.offset)
            if self.offset
            else NOTHING
        )

    @property
    def slots_as_text(self) -> str:
        """Kept from one save to the next, because scattered slots take milliseconds to list."""
        if self._listed[0] != self.slots:
            self._listed = self.slots, slot_sets.as_text(self.slots)
        return self._listed[1]

    @property
    def flags(self) -> int:
        flags = Flag.PRIMARY if self.is_primary else Flag.REPLICA
        if self.failed_at:
            flags |= Flag.FAILED
        elif self.suspected:
            flags |= Flag.SUSPECTED
        if self.lost:
            flags |= Flag.NO_ADDRESS
        if self.wants_replicas:
            flags |= Flag.WANTS_REPLICAS
        if self.no_failover:
            flags |= Flag.NO_FAILOVER
        return flags

    def rumour(self) -> Rumour:
        return Rumour(self.id, self.address, self.flags, self.ping_sent // 1000, self.pong_received // 1000)
