"""When a replica tells its primary how far it has come. Under `durability sync` the disk comes first."""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Protocol

from slotkeeper_node.config.options.general import HZ
from slotkeeper_node.config.options.replication import DURABILITY
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.scheduler import Scheduler
from slotkeeper_node.replication.disk import Disk
from slotkeeper_node.replication.history import History

_PERIOD_SECONDS = 1
# A tick that is later than this means that the node was not running, and the stream may have backed up.
_STALL_SECONDS = 0.15
_DRAIN_SECONDS = 0.5
_MOST_UNSYNCED = 256


class Primary(Protocol):
    def send(self, *words: bytes | str | int) -> None: ...


class _SyncedOffset:
    """How much of one connection's stream the append-only file has on the disk."""

    def __init__(self, disk: Disk) -> None:
        self._disk = disk
        self._offset = 0
        self._unsynced: deque[tuple[int, int]] = deque()

    def note_applied(self, offset: int) -> None:
        if len(self._unsynced) == _MOST_UNSYNCED:
            self._unsynced.pop()  # not the oldest, which a running fsync is about to cover
        self._unsynced.append((self._disk.checkpoint(), offset))

    def read(self) -> int:
        if not self._disk.is_logging:
            self._offset = 0
            self._unsynced.clear()
        while self._unsynced and self._disk.has_synced(self._unsynced[0][0]):
            self._offset = self._unsynced.popleft()[1]
        return self._offset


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
        self._awake_at = self._quiet_until = 0.0
        self._primary: Primary | None = None
        self._synced = _SyncedOffset(disk)
        # The offset at the primary's last question, and the last that it was told is on the disk.
        self._asked_at = self._told_synced = 0

    @property
    def follow_each_batch(self) -> bool:
        return self._asked or self._settings[DURABILITY] == "sync"

    def are_due(self, *, caught_up: bool) -> bool:
        """Not while more may be on its way: a dead primary's kernel answers with a reset, and drops it."""
        now = self._scheduler.monotonic()
        stalled = now - self._awake_at > 1 / self._settings[HZ] + _STALL_SECONDS
        # Once between two acknowledgements, so that a run of stalls cannot silence the link.
        if stalled and self._quiet_until <= self._sent_at:
            self._quiet_until = now + _DRAIN_SECONDS
        self._awake_at = now
        if now < self._quiet_until:
            return False
        return now - self._sent_at >= _PERIOD_SECONDS or (self._offset != self._history.offset and caught_up)

    def ask(self) -> None:
        self._asked = True

    def send(self, primary: Primary | None) -> None:
        self._offset = self._history.offset
        self._sent_at = self._awake_at = self._scheduler.monotonic()
        if primary is not self._primary:
            # A full sync may have come between, after which the old offsets mean other writes.
            self._primary, self._synced, self._asked_at = primary, _SyncedOffset(self._disk), 0
        if self._asked:
            self._asked, self._asked_at = False, self._offset
        if primary is None:
            return
        self._synced.note_applied(self._offset)
        send = partial(self._tell, primary, self._offset)
        if self._settings[DURABILITY] == "sync":
            self._disk.when_durable(partial(self._send_soon, send))
        else:
            send()

    def follow_disk(self, primary: Primary | None) -> None:
        """The primary may have asked for a WAITAOF, which should not wait out the period."""
        awaited = self._told_synced < self._asked_at and self._settings[DURABILITY] != "sync"
        if awaited and primary and primary is self._primary and self._synced.read() > self._told_synced:
            self._tell(primary, self._offset)

    def _tell(self, primary: Primary, offset: int) -> None:
        synced = self._told_synced = min(self._synced.read(), offset)
        primary.send(b"REPLCONF", b"ACK", offset, *((b"FACK", synced) if synced else ()))

    def _send_soon(self, send: Callable[[], object]) -> None:
        """One fsync covers several batches, and the last of their acknowledgements says it all."""
        if self._unsent is None:
            self._scheduler.soon(self._send_latest)
        self._unsent = send

    def _send_latest(self) -> None:
        send, self._unsent = self._unsent, None
        if send:
            send()
