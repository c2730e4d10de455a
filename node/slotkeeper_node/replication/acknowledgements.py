"""When a replica tells its primary how far it has come. Under `durability sync` the disk comes first."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

from slotkeeper_node.config.options.replication import DURABILITY
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.scheduler import Scheduler
from slotkeeper_node.replication.disk import Disk
from slotkeeper_node.replication.history import History

_PERIOD_SECONDS = 1


class Primary(Protocol):
    def send(self, *words: bytes | str | int) -> None: ...


class Acknowledgements:
    """Of one link."""

    def __init__(self, settings: Settings, history: History, disk: Disk, scheduler: Scheduler) -> None:
        self._settings = settings
        self._history = history
        self._disk = disk
        self._scheduler = scheduler
        self._asked = False
        self._unsent: Callable[[], object] | None = None
        self._offset, self._sent_at = 0, 0.0

    @property
    def follow_each_batch(self) -> bool:
        return self._asked or self._settings[DURABILITY] == "sync"

    def are_due(self, *, caught_up: bool) -> bool:
        return self._scheduler.monotonic() - self._sent_at >= _PERIOD_SECONDS or (
            # A primary that has died answers with a reset, and drops what it had yet to send.
            self._offset != self._history.offset and caught_up
        )

    def ask(self) -> None:
        self._asked = True

    def send(self, primary: Primary | None) -> None:
        self._asked = False
        self._offset, self._sent_at = self._history.offset, self._scheduler.monotonic()
        if primary is None:
            return
        send = partial(primary.send, b"REPLCONF", b"ACK", self._offset)
        if self._settings[DURABILITY] == "sync":
            self._disk.when_durable(partial(self._send_soon, send))
        else:
            send()

    def _send_soon(self, send: Callable[[], object]) -> None:
        """One fsync covers several batches, and the last of their acknowledgements says it all."""
        if self._unsent is None:
            self._scheduler.soon(self._send_latest)
        self._unsent = send

    def _send_latest(self) -> None:
        send, self._unsent = self._unsent, None
        if send:
            send()
