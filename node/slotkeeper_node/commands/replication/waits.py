"""Waiting for replicas to acknowledge: for WAIT, FAILOVER, MIGRATE, a slot's move and a shutdown."""

import asyncio
import logging
from collections.abc import Callable

from slotkeeper_node.commands.shutdown import ShutdownRequest
from slotkeeper_node.config.options.general import SHUTDOWN_TIMEOUT
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.journal import Journal
from slotkeeper_node.dispatch.pauses import Pauses
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.replication.role import Role

log = logging.getLogger(__name__)

_SHUTDOWN = "replicas catching up"


class ReplicaWaits:
    def __init__(self, settings: Settings, journal: Journal, pauses: Pauses, role: Role) -> None:
        self._settings = settings
        self._journal = journal
        self._pauses = pauses
        self._role = role
        self._replicas = role.replicas

    async def until(self, condition: Callable[[], bool], timeout: float | None) -> bool:
        """Whether acknowledgements make `condition` true in time. Raises CommandError on a demotion."""
        if condition():
            return True
        with self._replicas.watching(condition) as met:
            try:
                async with asyncio.timeout(timeout):
                    await met
            except TimeoutError:
                return False
        return True

    async def replicated(self, timeout: float) -> bool:
        """Whether every online replica gets all writes so far in time. In sync mode: the in-sync ones."""
        self._journal.flush()
        offset, durability = self._role.stream.written, self._role.durability
        check = durability.is_stable if durability.enabled else self._replicas.all_have
        try:
            return not self._role.is_replica and await self.until(lambda: check(offset), timeout)
        except CommandError:
            return False

    async def let_replicas_catch_up(self, request: ShutdownRequest) -> None:
        seconds = self._settings[SHUTDOWN_TIMEOUT]
        if self._role.is_replica or not self._replicas or request.now or not seconds:
            return
        self._pauses.pause(_SHUTDOWN)
        self._journal.flush()
        try:
            caught_up = await self.until(
                lambda: self._replicas.all_have(self._role.stream.written) and not self._replicas.syncing,
                seconds,
            )
        except CommandError:
            return
        if not caught_up:
            log.warning("Shutting down although a replica is lagging")

    def resume_writes(self) -> None:
        self._pauses.resume(_SHUTDOWN)
