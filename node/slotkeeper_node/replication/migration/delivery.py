"""What a MIGRATE hands its courier, and what the courier reports back."""

from dataclasses import dataclass, field
from typing import NamedTuple

from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.replication.migration.request import Request


class Parcel(NamedTuple):
    """One with no payload erases the target's copy of the key."""

    key: bytes
    ttl: int = 0
    payload: bytes = b""
    replace: bool = True


@dataclass
class Delivery:
    request: Request
    # The sending shard's name, in cluster mode.
    shard: str = ""
    await_replicas: bool = False
    # The keys that earlier attempts left in doubt.
    doubted: set[bytes] = field(default_factory=set)
    parcels: list[Parcel] = field(default_factory=list)
    # The keys that this attempt has put in doubt, and its number among the `Doubts`.
    declared: list[bytes] = field(default_factory=list)
    declaration: int = 0

    stored: list[bytes] = field(default_factory=list)
    refused: list[bytes] = field(default_factory=list)
    sent: bool = False
    error: CommandError | None = None
