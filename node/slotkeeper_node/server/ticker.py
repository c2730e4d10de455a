"""The periodic pass that background chores share, so that an idle node wakes only `hz` times a second."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass

from slotkeeper_node.config.options.general import HZ
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.dispatcher import Dispatcher

# Long enough for the event loop to serve sockets before a chore with more to do continues.
_BREATHER = 0.001


@dataclass
class _Chore:
    work: Callable[[], bool | None]
    interval: float
    due: float = 0


class Ticker:
    def __init__(self, settings: Settings, dispatcher: Dispatcher) -> None:
        self._settings = settings
        self._dispatcher = dispatcher
        self._chores: list[_Chore] = []

    def every(self, seconds: float, work: Callable[[], bool | None]) -> None:
        """0 means every pass. Work that returns True has more to do, and is called again very soon.

        No chore runs while a script is busy.
        """
        self._chores.append(_Chore(work, seconds))

    async def run(self) -> None:
        while True:
            unfinished = not self._dispatcher.busy and self._pass()
            await asyncio.sleep(_BREATHER if unfinished else 1 / self._settings[HZ])

    def _pass(self) -> bool:
        now = time.monotonic()
        unfinished = False
        for chore in self._chores:
            if now >= chore.due:
                more = bool(chore.work())
                chore.due = now if more else now + chore.interval
                unfinished |= more
        return unfinished
