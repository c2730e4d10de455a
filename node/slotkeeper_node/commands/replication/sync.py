"""REPLICAOF, PSYNC, REPLCONF and WAIT."""

from collections.abc import Awaitable, Callable
from typing import cast

from slotkeeper_node.commands.arguments import parse_bounded
from slotkeeper_node.commands.replication.failover import Failover
from slotkeeper_node.commands.replication.waits import ReplicaWaits
from slotkeeper_node.config.options.cluster import CLUSTER_ENABLED
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.blocking import parse_timeout_milliseconds
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.connection import Connection
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.flags import Audience, Mark, Origin
from slotkeeper_node.persistence.codes import Dialect
from slotkeeper_node.protocol.errors import SYNTAX, CommandError, as_text
from slotkeeper_node.protocol.numbers import integer_or_none, parse_integer
from slotkeeper_node.protocol.replies import NO_REPLY, OK, Reply
from slotkeeper_node.replication.feeding import Feeding
from slotkeeper_node.replication.migration.fence import FENCE_OPTION, Fence
from slotkeeper_node.replication.replicas import (
    DURABLE,
    FIELD_DEADLINES,
    NODE_ID,
    PRIMARY_ID,
    SIGN_OF_REDIS_8,
    Replica,
)
from slotkeeper_node.replication.role import Role

_LONGEST_HOST = 255
_LONGEST_NODE_ID = 40
_CAPABILITIES = {b"eof", b"psync2", DURABLE, FIELD_DEADLINES, SIGN_OF_REDIS_8}
_WAIT_ON_REPLICA = (
    "ERR WAIT cannot be used with replica instances. Please also note that since Redis 4.0 if a replica is "
    "configured to be writable (which is not the default) writes to replicas are just local and are not "
    "propagated."
)


class ReplicationCommands:
    def __init__(
        self,
        settings: Settings,
        role: Role,
        feeding: Feeding,
        send_snapshot: Callable[[Replica], None],
        waits: ReplicaWaits,
        failover: Failover,
    ) -> None:
        self._clustered = settings[CLUSTER_ENABLED]
        self._role = role
        self._replicas = role.replicas
        self._feeding = feeding
        self._send_snapshot = send_snapshot
        self._waits = waits
        self._failover = failover
        self._fence = Fence()

    @command("admin noscript stale no_async_loading")
    @command("admin noscript stale no_async_loading", name="slaveof")
    def replicaof(self, client: Client, host: bytes, port: bytes) -> Reply:
        """Makes this node a replica of another, or with NO ONE a primary."""
        if self._clustered:
            raise CommandError("ERR REPLICAOF not allowed in cluster mode.")
        if self._failover.under_way:
            raise CommandError("ERR REPLICAOF not allowed while failing over.")
        if (host.lower(), port.lower()) == (b"no", b"one"):
            client.journal.after_unit(self._role.promote)
            return OK
        if client.has(Mark.REPLICA):
            raise CommandError("ERR Command is not valid when client is a replica.")
        number, link = integer_or_none(port), self._role.link
        if number is None or not 0 <= number <= 65535:
            raise CommandError("ERR Invalid master port")
        if link and (link.address.host.lower(), link.address.port) == (as_text(host).lower(), number):
            return "OK Already connected to specified master"
        # Inside MULTI, the writes queued before this one must still reach the stream.
        client.journal.after_unit(lambda: self._role.follow(as_text(host), number))
        return OK

    @command("admin noscript no_async_loading no_multi")
    def psync(self, client: Client, stream_id: bytes, offset: bytes, *options: bytes) -> Reply:
        """Asks for the replication stream, from an offset if that is possible."""
        if client.has(Mark.REPLICA):
            return NO_REPLY
        if options and options[0].lower() == b"failover":
            self._take_over(self._replica(client), as_text(stream_id))
        wanted, replica = parse_integer(offset), self._admit(client)
        if not self._feeding.resume(replica, as_text(stream_id).lower(), wanted - 1):
            self._send_everything(replica)
        return NO_REPLY

    @command("admin noscript no_async_loading no_multi")
    def sync(self, client: Client) -> Reply:
        """Asks for a snapshot and then the replication stream."""
        if not client.has(Mark.REPLICA):
            replica = self._admit(client)
            replica.acknowledges = False
            self._send_everything(replica)
        return NO_REPLY

    @command("admin noscript loading stale allow_busy")
    def replconf(self, client: Client, *words: bytes) -> Reply:
        """Carries what a primary and a replica tell each other."""
        if len(words) % 2:
            raise CommandError(SYNTAX)
        for name, value in zip(words[::2], words[1::2], strict=True):
            option = name.lower()
            if option == b"ack":
                if client.has(Mark.REPLICA) and (offset := integer_or_none(value)) is not None:
                    self._replicas.acknowledge(self._replica(client), offset, _synced_offset(words))
                return NO_REPLY
            if option == b"getack":
                if self._role.link:
                    self._role.link.acknowledge_soon()
                return NO_REPLY
            if option == FENCE_OPTION:
                self._fence.admit(client, value)
            elif not _configure(self._replica(client), option, value):
                raise CommandError(f"ERR Unrecognized REPLCONF option: {as_text(name)}")
        link = self._role.link
        if link and link.dialect is not Dialect.COMMON and FIELD_DEADLINES in words:
            # So that the next in a chain, too, knows whose stream it passes on.
            return f"{OK} {link.dialect.name}"
        return OK

    @command("blocking @connection", tips="request_policy:all_shards response_policy:agg_min")
    def wait(self, client: Client, replicas: bytes, timeout: bytes) -> Reply | Awaitable[Reply]:
        """Waits until some replicas have every earlier write, and says how many do."""
        if self._role.is_replica:
            raise CommandError(_WAIT_ON_REPLICA)
        wanted, milliseconds = parse_integer(replicas), parse_timeout_milliseconds(timeout)
        client.journal.flush()
        offset = self._role.stream.written
        count = self._replicas.count_with(offset)
        return self._wait(wanted, offset, milliseconds) if count < wanted and client.may_block else count

    def change_id(self, client: Client) -> Reply:
        """Takes a new replication ID, so that no replica can resume."""
        self._role.stream.history.abandon()
        return OK

    def replicate(self, client: Client, name: bytes, *args: bytes) -> Reply:
        """Sends a command to the replicas without running it."""
        client.propagate(name, *args, audience=Audience.REPLICAS)
        return OK

    async def _wait(self, wanted: int, offset: int, milliseconds: int) -> Reply:
        await self._waits.until(
            lambda: self._replicas.count_with(offset) >= wanted, milliseconds / 1000 or None
        )
        return self._replicas.count_with(offset)

    def _replica(self, client: Client) -> Replica:
        if client.origin is not Origin.NETWORK:
            raise CommandError("ERR only a client's own connection can become a replica")
        return self._replicas.of(cast(Connection, client))

    def _take_over(self, former: Replica, stream_id: str) -> None:
        if self._clustered:
            raise CommandError("ERR PSYNC FAILOVER not allowed in cluster mode.")
        if not self._role.is_replica:
            raise CommandError("ERR PSYNC FAILOVER can't be sent to a master.")
        if stream_id != self._role.stream.history.id:
            raise CommandError("ERR PSYNC FAILOVER replid must match my replid.")
        # A primary that is refused leads again, so it must not be refused afterwards.
        self._feeding.vet(former)
        self._role.promote()

    def _admit(self, client: Client) -> Replica:
        replica = self._replica(client)
        if self._failover.under_way:
            raise CommandError("NOMASTERLINK Can't SYNC while failing over")
        self._feeding.admit(replica)
        return replica

    def _send_everything(self, replica: Replica) -> None:
        self._feeding.queue_for_snapshot(replica)
        self._send_snapshot(replica)


def _synced_offset(words: tuple[bytes, ...]) -> int:
    """Of `ACK offset FACK offset`."""
    return integer_or_none(words[3]) or 0 if len(words) > 3 and words[2].lower() == b"fack" else 0


def _configure(replica: Replica, option: bytes, value: bytes) -> bool:
    """False if the option is unknown."""
    match option:
        case b"listening-port":
            replica.port = parse_integer(value)
        case b"ip-address":
            if len(value) > _LONGEST_HOST:
                raise CommandError(
                    f"ERR REPLCONF ip-address provided by replica instance is too long: {len(value)} bytes"
                )
            replica.host = as_text(value)
        case b"capa":
            replica.capabilities |= {value.lower()} & _CAPABILITIES
            if value.startswith(NODE_ID):
                replica.node_id = as_text(value.removeprefix(NODE_ID)[:_LONGEST_NODE_ID])
            elif value.startswith(PRIMARY_ID):
                replica.primary_id = as_text(value.removeprefix(PRIMARY_ID)[:_LONGEST_NODE_ID])
        case b"version":
            replica.valkey_major = integer_or_none(value.partition(b".")[0]) or 0
        case b"rdb-only":
            replica.snapshot_only = bool(parse_bounded(value, 0, 1))
        case b"rdb-filter-only":
            parts = value.lower().split()
            if unknown := [part for part in parts if part != b"functions"]:
                raise CommandError(f"ERR Unsupported rdb-filter-only option: {as_text(unknown[0])}")
            replica.wants_keys, replica.wants_functions = False, bool(parts)
        case _:
            return False
    return True
