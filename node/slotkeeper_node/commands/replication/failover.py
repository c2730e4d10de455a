"""FAILOVER: outside a cluster, a primary swaps roles with a replica and loses no write."""

import asyncio
import logging
from dataclasses import dataclass
from functools import partial

from slotkeeper_node.commands.replication.waits import ReplicaWaits
from slotkeeper_node.commands.spawn import Spawn
from slotkeeper_node.config.options.cluster import CLUSTER_ENABLED
from slotkeeper_node.config.options.replication import Address
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.pauses import Pauses
from slotkeeper_node.protocol.errors import SYNTAX, CommandError, as_text
from slotkeeper_node.protocol.numbers import parse_integer
from slotkeeper_node.protocol.replies import OK, Reply
from slotkeeper_node.replication.role import Role

log = logging.getLogger(__name__)

_IDLE, _WAITING, _SWAPPING = "no-failover", "waiting-for-sync", "failover-in-progress"
_PAUSE = "failover"


@dataclass
class _Request:
    target: Address | None = None
    timeout: float | None = None
    force: bool = False


class Failover:
    def __init__(
        self, settings: Settings, pauses: Pauses, role: Role, waits: ReplicaWaits, spawn: Spawn
    ) -> None:
        self.state = _IDLE
        self._settings = settings
        self._pauses = pauses
        self._waits = waits
        self._spawn = spawn
        self._role = role
        self._task: asyncio.Task[None] | None = None

    @property
    def under_way(self) -> bool:
        return self.state != _IDLE

    @command("admin noscript stale")
    def failover(self, client: Client, *words: bytes) -> Reply:
        """Hands the primary's role to a replica, once that has every write."""
        if self._settings[CLUSTER_ENABLED]:
            raise CommandError(
                "ERR FAILOVER not allowed in cluster mode. Use CLUSTER FAILOVER command instead."
            )
        if [word.lower() for word in words] == [b"abort"]:
            if self._task is None:
                raise CommandError("ERR No failover in progress.")
            self._task.cancel()
            self._abort("it was aborted by command")
            return OK
        request = _parse(list(words))
        self._check(request)
        self.state = _WAITING
        self._pauses.pause(_PAUSE)
        self._task = self._spawn(self._run(request))
        return OK

    def _check(self, request: _Request) -> None:
        replicas = self._role.replicas
        if self.under_way:
            raise CommandError("ERR FAILOVER already in progress.")
        if self._role.is_replica:
            raise CommandError("ERR FAILOVER is not valid when server is a replica.")
        if not replicas:
            raise CommandError("ERR FAILOVER requires connected replicas.")
        if request.force and not (request.timeout and request.target):
            raise CommandError(
                "ERR FAILOVER with force option requires both a timeout and target HOST and IP."
            )
        if request.target:
            matches = [replica for replica in replicas if replica.address == request.target]
            if not matches:
                raise CommandError("ERR FAILOVER target HOST and PORT is not a replica.")
            if not matches[0].online:
                raise CommandError("ERR FAILOVER target replica is not online.")

    async def _run(self, request: _Request) -> None:
        await self._waits.until(lambda: bool(self._caught_up(request)), request.timeout)
        heir = self._caught_up(request) or (request.target if request.force else None)
        if heir is None:
            self._abort("no replica caught up in time")
            return
        self.state = _SWAPPING
        accepted = asyncio.get_running_loop().create_future()
        self._role.follow(*heir, handover=partial(_settle, accepted))
        if await accepted:
            log.info("FAILOVER to %s succeeded", heir)
            self._finish()
        else:
            self._abort(f"{heir} did not take over")

    def _caught_up(self, request: _Request) -> Address | None:
        offset = self._role.stream.offset
        level = (each.address for each in self._role.replicas if each.online and each.acknowledged == offset)
        return next((address for address in level if request.target in (None, address)), None)

    def _abort(self, reason: str) -> None:
        log.warning("FAILOVER ended because %s", reason)
        self._role.promote()
        self._finish()

    def _finish(self) -> None:
        self.state, self._task = _IDLE, None
        self._pauses.resume(_PAUSE)


def _settle(outcome: asyncio.Future[bool], accepted: bool) -> None:
    if not outcome.done():
        outcome.set_result(accepted)


def _parse(words: list[bytes]) -> _Request:
    request = _Request()
    while words:
        option = words.pop(0).lower()
        if option == b"timeout" and words and not request.timeout:
            if (milliseconds := parse_integer(words.pop(0))) <= 0:
                raise CommandError("ERR FAILOVER timeout must be greater than 0")
            request.timeout = milliseconds / 1000
        elif option == b"to" and len(words) >= 2 and not request.target:
            request.target = Address(as_text(words.pop(0)), parse_integer(words.pop(0)))
        elif option == b"force" and not request.force:
            request.force = True
        else:
            raise CommandError(SYNTAX)
    return request
