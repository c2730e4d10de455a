"""The replicas attached to this node: what they are sent, and what they have acknowledged."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import Enum, auto

from slotkeeper_node.config.options.network import CLIENT_OUTPUT_BUFFER_LIMIT
from slotkeeper_node.config.options.replication import (
    MIN_REPLICAS_MAX_LAG,
    REPL_BACKLOG_SIZE,
    REPL_TIMEOUT,
    Address,
)
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.connection import Connection
from slotkeeper_node.dispatch.pauses import Pauses
from slotkeeper_node.dispatch.scheduler import Scheduler, Signal
from slotkeeper_node.replication.stream import Stream

log = logging.getLogger(__name__)

# Redis ignores capabilities that it does not know, so Slotkeeper's own facts travel as such.
NODE_ID = b"slotkeeper-node="
PRIMARY_ID = b"slotkeeper-primary="
DURABLE = b"slotkeeper-durable"
FIELD_DEADLINES = b"slotkeeper-field-deadlines"
# No earlier server announces it.
SIGN_OF_REDIS_8 = b"rdb-channel-repl"


class Phase(Enum):
    INTRODUCED = auto()
    QUEUED = auto()
    TRANSFER = auto()
    # After a snapshot with an end mark the stream waits for an acknowledgement, so that the two never mix.
    LOADING = auto()
    STREAMING = auto()


@dataclass(eq=False)
class Replica:
    connection: Connection
    host: str
    port: int = 0
    node_id: str = ""
    # The cluster node that it believes it has reached.
    primary_id: str = ""
    capabilities: set[bytes] = field(default_factory=set)
    # Of the version that it states, which no Redis does.
    valkey_major: int = 0
    snapshot_only: bool = False
    wants_keys: bool = True
    wants_functions: bool = True
    # A client of the old SYNC command never acknowledges.
    acknowledges: bool = True
    phase: Phase = Phase.INTRODUCED
    acknowledged: int = 0
    # The offset up to which its append-only file is on its disk. 0 if none of it is.
    synced: int = 0
    keeps_pace: bool = True
    heard_at: float = 0
    # Its connection's count of them when that was last looked at.
    reads: int = 0
    # The stream since its snapshot, until it is ready for it.
    kept: list[bytes] = field(default_factory=list)
    kept_size: int = 0

    @property
    def address(self) -> Address:
        return Address(self.host, self.port)

    @property
    def online(self) -> bool:
        return self.phase in (Phase.LOADING, Phase.STREAMING)

    def drop(self, reason: str) -> None:
        log.warning("Disconnecting replica %s: %s", self.address, reason)
        self.connection.close()


class Replicas:
    def __init__(self, settings: Settings, stream: Stream, pauses: Pauses, scheduler: Scheduler) -> None:
        self.on_acknowledged: list[Callable[[Replica], None]] = []
        self.on_streaming: list[Callable[[], None]] = []
        self.on_lost: list[Callable[[Replica], None]] = []
        self.bytes_sent = 0
        self._settings = settings
        self._stream = stream
        self._pauses = pauses
        self._scheduler = scheduler
        self._introduced: dict[Client, Replica] = {}
        self._attached: tuple[Replica, ...] = ()
        self._waiters: dict[Signal, Callable[[], bool]] = {}
        self._asking = False
        stream.readers.append(self._send)

    def __iter__(self) -> Iterator[Replica]:
        return iter(self._attached)

    def __len__(self) -> int:
        return len(self._attached)

    @property
    def syncing(self) -> bool:
        """Whether any is waiting for its snapshot, or being sent it."""
        return any(not (each.online or each.snapshot_only) and each.acknowledges for each in self._attached)

    def of(self, connection: Connection) -> Replica:
        """What is known of a client that is, or is about to become, a replica."""
        if (replica := self._introduced.get(connection)) is None:
            host = connection.address.rpartition(":")[0].strip("[]")
            replica = self._introduced[connection] = Replica(connection, host)
            connection.on_close(self._closed)
        return replica

    def attach(self, replica: Replica) -> None:
        # A link that died in silence would otherwise be waited for until it timed out.
        for earlier in self._attached:
            if earlier.node_id and earlier.node_id == replica.node_id:
                earlier.connection.close()
        replica.phase = Phase.QUEUED
        self._attached += (replica,)

    def start_streaming(self, replica: Replica) -> None:
        replica.phase, replica.heard_at = Phase.STREAMING, self._scheduler.monotonic()
        kept, replica.kept, replica.kept_size = replica.kept, [], 0
        for data in kept:
            self.write(replica, data)
        for notify in self.on_streaming:
            notify()

    def write(self, replica: Replica, data: bytes) -> None:
        self.bytes_sent += len(data)
        replica.connection.write(data)

    def acknowledge(self, replica: Replica, offset: int, synced: int = 0) -> None:
        if not replica.online:
            return
        replica.acknowledged = max(replica.acknowledged, min(offset, self._stream.history.offset))
        replica.synced = min(synced, replica.acknowledged)
        replica.heard_at = self._scheduler.monotonic()
        if replica.phase is Phase.LOADING:
            self.start_streaming(replica)
        for notify in self.on_acknowledged:
            notify(replica)
        self.recheck_waits()

    def lag(self, replica: Replica) -> int:
        """Whole seconds since it was last heard."""
        return int(self._scheduler.monotonic() - replica.heard_at) if replica.online else 0

    def count_with(self, offset: int) -> int:
        return sum(replica.online and replica.acknowledged >= offset for replica in self._attached)

    def count_synced(self, offset: int) -> int:
        return sum(replica.online and replica.synced >= max(offset, 1) for replica in self._attached)

    def all_have(self, offset: int) -> bool:
        return all(each.acknowledged >= offset for each in self if each.online and each.acknowledges)

    def count_keeping_up(self) -> int:
        most = self._settings[MIN_REPLICAS_MAX_LAG]
        return sum(replica.online and self.lag(replica) <= most for replica in self._attached)

    @contextmanager
    def watching(self, condition: Callable[[], bool]) -> Iterator[Signal]:
        """Asks for acknowledgements. The signal is set once they make `condition` true."""
        waiter = self._scheduler.signal()
        self._waiters[waiter] = condition
        if not self._asking:
            self._asking = True
            self._scheduler.soon(self.ask)
        try:
            yield waiter
        finally:
            del self._waiters[waiter]

    def end_waits(self, error: Exception) -> None:
        for waiter in self._waiters:
            if not waiter.done():
                waiter.set_exception(error)

    def disconnect_all(self) -> None:
        """Replicas come back at once, and so learn of a new ID."""
        for replica in self._attached:
            replica.connection.close()

    def sweep(self) -> None:
        timeout = self._settings[REPL_TIMEOUT]
        for replica in self._attached:
            if replica.phase is Phase.QUEUED:
                self.write(replica, b"\n")
            elif replica.phase is Phase.LOADING and replica.reads != replica.connection.reads:
                # It acknowledges nothing until it has loaded its snapshot, and sends newlines meanwhile.
                replica.reads, replica.heard_at = replica.connection.reads, self._scheduler.monotonic()
            elif replica.acknowledges and self.lag(replica) > timeout:
                replica.drop("it has been silent for longer than repl-timeout")

    def ask(self) -> None:
        self._asking = False
        # A pause promises that the offset stands still. Replicas acknowledge unasked soon enough.
        if self._attached and self._stream.recording and not self._pauses:
            self._stream.say(b"REPLCONF", b"GETACK", b"*")

    def _send(self, data: bytes) -> None:
        for replica in self._attached:
            if replica.phase is Phase.STREAMING:
                self.write(replica, data)
            elif replica.phase is not Phase.QUEUED and not replica.snapshot_only:
                self._keep(replica, data)

    def _keep(self, replica: Replica, data: bytes) -> None:
        replica.kept.append(data)
        replica.kept_size += len(data)
        limit = self._settings[CLIENT_OUTPUT_BUFFER_LIMIT]["replica"].hard
        if limit and replica.kept_size > max(limit, self._settings[REPL_BACKLOG_SIZE]):
            replica.drop("the writes during its sync exceed client-output-buffer-limit")

    def recheck_waits(self) -> None:
        for waiter, condition in self._waiters.items():
            if not waiter.done() and condition():
                waiter.set_result(None)

    def _closed(self, client: Client) -> None:
        replica = self._introduced.pop(client)
        if replica in self._attached:
            log.info("Connection with replica %s lost", replica.address)
            self._attached = tuple(other for other in self._attached if other is not replica)
            for notify in self.on_lost:
                notify(replica)
            self.recheck_waits()
