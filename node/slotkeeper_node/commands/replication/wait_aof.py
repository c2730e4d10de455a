"""WAITAOF."""

from collections.abc import Awaitable, Callable

from slotkeeper_node.commands.arguments import parse_bounded
from slotkeeper_node.commands.replication.waits import ReplicaWaits
from slotkeeper_node.dispatch.blocking import parse_timeout_milliseconds
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.protocol.numbers import integer_or_none
from slotkeeper_node.protocol.replies import Reply
from slotkeeper_node.replication.disk import Disk
from slotkeeper_node.replication.role import Role

_ON_REPLICA = (
    "ERR WAITAOF cannot be used with replica instances. Please also note that writes to replicas are just "
    "local and are not propagated."
)
_NO_LOG = "ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled."


class WaitAof:
    def __init__(self, role: Role, disk: Disk, waits: ReplicaWaits) -> None:
        self._role = role
        self._disk = disk
        self._waits = waits

    @command("blocking @connection", tips="request_policy:all_shards response_policy:agg_min")
    def waitaof(
        self, client: Client, local: bytes, replicas: bytes, timeout: bytes
    ) -> Reply | Awaitable[Reply]:
        """Waits until this node's disk and some replicas' have every earlier write, and says how many do."""
        wants_local, wanted = parse_bounded(local, 0, 1), integer_or_none(replicas)
        if wanted is None or wanted < 0:
            raise CommandError("ERR value is out of range, must be positive")
        milliseconds = parse_timeout_milliseconds(timeout)
        if self._role.is_replica:
            raise CommandError(_ON_REPLICA)
        if wants_local and not self._disk.is_logging:
            raise CommandError(_NO_LOG)
        if client.journal.unit_has_records:
            return [0, 0]  # the writes of this very transaction or script are in no file yet
        client.journal.flush()
        checkpoint, offset = self._disk.checkpoint(), self._role.stream.written

        def count() -> list[int]:
            return [int(self._disk.has_synced(checkpoint)), self._role.replicas.count_synced(offset)]

        def is_settled() -> bool:
            here, elsewhere = count()
            hopeless = bool(wants_local) and not self._disk.is_logging
            return hopeless or (here >= wants_local and elsewhere >= wanted)

        if is_settled() or not client.may_block:
            return count()
        return self._wait(is_settled, count, milliseconds, needs_log=bool(wants_local))

    async def _wait(
        self,
        is_settled: Callable[[], bool],
        count: Callable[[], list[int]],
        milliseconds: int,
        *,
        needs_log: bool,
    ) -> Reply:
        await self._waits.until(is_settled, milliseconds / 1000 or None)
        if needs_log and not self._disk.is_logging:
            raise CommandError(_NO_LOG)
        return count()
