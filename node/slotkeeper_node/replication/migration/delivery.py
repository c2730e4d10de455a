"""What a MIGRATE hands its courier, and what the courier reports back."""

from dataclasses import dataclass, field

from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.replication.migration.request import Request

Parcel = tuple[bytes, int, bytes, bool]
"""A key, its time to live, its payload, and whether it replaces. No payload erases the target's copy."""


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
