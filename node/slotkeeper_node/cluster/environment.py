"""What the core is given: options, the node's data, a clock and randomness."""

from collections.abc import Callable
from dataclasses import dataclass
from random import Random
from typing import Protocol

from slotkeeper_node.cluster.member import Member
from slotkeeper_node.cluster.messages import Address
from slotkeeper_node.config.external_address import ExternalAddress
from slotkeeper_node.replication.position import Position
from slotkeeper_node.replication.tickets import Ticket
from slotkeeper_node.replication.trail import Source

TICK = 100
# While a failover is under way, every millisecond is felt by clients.
HURRIED_TICK = 10


@dataclass(slots=True)
class Options:
    # An empty IP means that peers take the one that they see.
    announced: Address
    hostname: str = ""
    external: ExternalAddress | None = None
    node_timeout: int = 15_000
    ban: int = 60_000
    manual_failover_limit: int = 5000
    validity_factor: int = 10
    replica_ping_period: int = 10_000
    migration_barrier: int = 1
    allow_replica_migration: bool = True
    require_full_coverage: bool = True
    no_failover: bool = False
    fast_failover: bool = True
    sync: bool = False


class Data(Protocol):
    """The node's keys and their replication. No call blocks, and only `after_script` calls back."""

    @property
    def offset(self) -> int: ...

    @property
    def position(self) -> Position:
        """Of this node's copy of its own shard's data."""

    @property
    def source(self) -> Source: ...

    @property
    def drained(self) -> bool:
        """Whether this replica's link was closed by its primary, and read and applied to its very end."""

    @property
    def linked(self) -> bool:
        """Whether this replica is being sent its primary's stream, or a snapshot."""

    @property
    def ticket(self) -> Ticket | None:
        """This replica's proof that it is in the in-sync set."""

    @property
    def in_sync_ids(self) -> list[str]:
        """The members that have a ticket in this shard's roster, or may have."""

    def link_down_for(self) -> float:
        """Milliseconds since this replica last heard from its primary."""

    def acknowledged(self, replica: Member) -> int | None:
        """The offset that a replica has confirmed, if it is attached and online."""

    def after_script(self, action: Callable[[], object]) -> None:
        """Calls back at once, unless a script is running: then as soon as that has ended."""

    def follow(self, primary: Member, *, same_shard: bool) -> None: ...

    def unfollow(self) -> None:
        """Stays a replica, with its data, and takes nothing more from any primary."""

    def resume(self, term: int) -> None:
        """A primary that has started may now serve, and feed its replicas."""

    def promote(self, term: int, *, forced: bool) -> None: ...

    def pause_writes(self, paused: bool) -> None: ...

    def keep_keys(self, keep: bool) -> None:
        """While set, nothing expires or is evicted."""

    def finish_writes(self) -> bool:
        """While paused: makes `offset` cover every write. False if a script is still running."""

    def slots_with_keys(self, slots: int) -> list[int]: ...

    def drop_slot(self, slot: int) -> None: ...

    def set_slots_aside(self, slots: int) -> None:
        """Drops their keys, of which a copy is kept on disk."""

    def replicate_slot_state(self, slot: int, state: str | None) -> None:
        """Has every replica call `Migrations.learn` at this point of the stream of writes."""

    def replicated_slots(self) -> list[int]:
        """The slots whose last replicated state was not None."""

    def revoked(self, witness: str, holder: str, serial: int) -> None: ...


@dataclass(slots=True)
class Environment:
    options: Options
    data: Data
    clock: Callable[[], int]
    random: Random

    def new_node_id(self) -> str:
        return f"{self.random.getrandbits(160):040x}"

    def new_shard_id(self) -> int:
        return self.random.getrandbits(62) + 1
