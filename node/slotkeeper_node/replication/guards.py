"""Refuses the requests that a node's place in replication rules out."""

from slotkeeper_node.config.options.replication import (
    MIN_REPLICAS_MAX_LAG,
    MIN_REPLICAS_TO_WRITE,
    REPLICA_READ_ONLY,
    REPLICA_SERVE_STALE_DATA,
)
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.dispatch.flags import Flag, Mark, Stage
from slotkeeper_node.dispatch.hooks import Guard
from slotkeeper_node.dispatch.pauses import Pauses
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.replication.role import Role

_TOUCHES_DATA = Flag.WRITE | Flag.READONLY | Flag.MAY_REPLICATE


class Guards:
    def __init__(self, settings: Settings, dispatcher: Dispatcher, pauses: Pauses, role: Role) -> None:
        self._settings = settings
        self._pauses = pauses
        self._role = role
        add = dispatcher.add_guard
        # Whoever paused a primary to demote it can then send its clients on, before any is told READONLY.
        self._demoted = add(Guard(Stage.DEMOTED_IN_PAUSE, pauses.check, commands=Flag.WRITE, active=False))
        self._read_only = add(Guard(Stage.READ_ONLY, _refuse_write, commands=Flag.WRITE))
        self._stale = add(Guard(Stage.STALE, self._check_link))
        self._too_few = add(Guard(Stage.ENOUGH_REPLICAS, _refuse_for_replicas, commands=Flag.WRITE))
        add(Guard(Stage.REPLICA_LINK, _refuse_replica, commands=_TOUCHES_DATA, clients=Mark.REPLICA))
        for switch in (REPLICA_READ_ONLY, REPLICA_SERVE_STALE_DATA):
            settings.watch(switch, self.update)
        for limit in (MIN_REPLICAS_TO_WRITE, MIN_REPLICAS_MAX_LAG):
            settings.watch(limit, self.update)
        role.on_change.append(self._note_role)
        role.replicas.on_streaming.append(self.update)
        role.replicas.on_lost.append(self.update)

    def update(self, _cause: object = None) -> None:
        settings, role = self._settings, self._role
        self._read_only.active = role.is_replica and settings[REPLICA_READ_ONLY]
        self._demoted.active = self._demoted.active and bool(self._pauses)
        self._stale.active = role.is_replica and not settings[REPLICA_SERVE_STALE_DATA]
        self._too_few.active = (
            not role.is_replica
            and settings[MIN_REPLICAS_MAX_LAG] > 0
            and role.replicas.count_keeping_up() < settings[MIN_REPLICAS_TO_WRITE]
        )

    def _note_role(self) -> None:
        self._demoted.active = self._role.is_replica
        self.update()

    def _check_link(self, client: Client, command: Command, _args: list[bytes]) -> None:
        if self._role.link_up:
            return
        queued = client.transaction.queued if client.transaction and command.name == "exec" else []
        if not client.request_flags & Flag.STALE or not all(each.has(Flag.STALE) for each, _ in queued):
            raise CommandError(
                "MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'."
            )


def _refuse_write(_client: Client, _command: Command, _args: list[bytes]) -> None:
    raise CommandError("READONLY You can't write against a read only replica.")


def _refuse_for_replicas(_client: Client, _command: Command, _args: list[bytes]) -> None:
    raise CommandError("NOREPLICAS Not enough good replicas to write.")


def _refuse_replica(_client: Client, _command: Command, _args: list[bytes]) -> None:
    raise CommandError("ERR Replica can't interact with the keyspace")
