"""Keeps FUNCTION LOAD, FLUSHDB and other writes that name no key from a primary that has yet to resume.

No route stops them, and by one write of its own a stale copy would outrank its replicas.
"""

from slotkeeper_node.cluster.recovery import Recovery
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.dispatch.flags import Flag, Origin, Stage
from slotkeeper_node.dispatch.hooks import Guard, Postponed
from slotkeeper_node.dispatch.scheduler import Scheduler, Signal
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.replication.membership import NOT_RESUMED

# In seconds from the first such write. Redis would take it, and most restarts are settled sooner.
_PATIENCE = 5.0


class KeylessWrites:
    def __init__(self, recovery: Recovery, dispatcher: Dispatcher, scheduler: Scheduler) -> None:
        self._recovery = recovery
        self._scheduler = scheduler
        self._waited: Signal | None = None
        self._guard = Guard(Stage.PAUSE, self._check, commands=Flag.WRITE, active=recovery.active)
        dispatcher.add_guard(self._guard)

    def refresh(self) -> None:
        if self._guard.active and not self._recovery.active:
            self._guard.active = False
            self._end_wait()

    def _check(self, client: Client, _command: Command, _args: list[bytes]) -> None:
        if self._waited is None:
            self._waited = self._scheduler.signal()
            self._scheduler.later(_PATIENCE, self._end_wait)
        if self._waited.done() or client.origin is Origin.SCRIPT:
            raise CommandError(NOT_RESUMED)
        raise Postponed(self._waited)

    def _end_wait(self) -> None:
        if self._waited and not self._waited.done():
            self._waited.set_result(None)
