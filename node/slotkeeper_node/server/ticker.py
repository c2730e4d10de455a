"""The periodic pass that background chores share, so that an idle node wakes only `hz` times a second."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass

from slotkeeper_node.config.options.general import HZ
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.host import HOST

# Long enough for the event loop to serve sockets before a chore with more to do continues.
_BREATHER = 0.001
_LONGEST_CATCH_UP = 0.025


@dataclass
class _Chore:
    work: Callable[[], bool | None]
    interval: float
    due: float = 0

    def run(self, now: float) -> bool:
        unfinished = bool(self.work())
        self.due = now if unfinished else now + self.interval
        return unfinished


class Ticker:
    def __init__(self, settings: Settings, dispatcher: Dispatcher) -> None:
        self._settings = settings
        self._dispatcher = dispatcher
        self._chores: list[_Chore] = []
        self._pass_owed = False

    def every(self, seconds: float, work: Callable[[], bool | None]) -> None:
        """0 means every pass. Work that returns True has more to do, and is called again very soon.

        No chore runs while a script is busy.
        """
        self._chores.append(_Chore(work, seconds))

    async def run(self) -> None:
        """Chores that are behind get as much time as clients have just had, or those could outrun them."""
        allowance = 0.0
        while True:
            if self._dispatcher.busy and not self._pass_owed:
                self._pass_between_scripts()
            if not self._dispatcher.busy and self._pass(allowance):
                before = HOST.clock.thread_time()
                await asyncio.sleep(_BREATHER)
                allowance = min(HOST.clock.thread_time() - before, _LONGEST_CATCH_UP)
            else:
                await asyncio.sleep(1 / self._settings[HZ])
                allowance = 0

    def _pass_between_scripts(self, _ended: object = None) -> None:
        """It goes before the waiting clients, or one script after another would starve the chores."""
        script = self._dispatcher.busy
        self._pass_owed = script is not None
        if script is None:
            self._pass(0)
        else:
            script.add_done_callback(self._pass_between_scripts)

    def _pass(self, allowance: float) -> bool:
        now = HOST.clock.monotonic()
        behind = [chore for chore in self._chores if now >= chore.due and chore.run(now)]
        while behind and HOST.clock.monotonic() < now + allowance:
            behind = [chore for chore in behind if chore.run(now)]
        return bool(behind)
