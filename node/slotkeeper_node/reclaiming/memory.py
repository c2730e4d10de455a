"""Keeps the stored data within maxmemory: by evicting keys, or else by refusing writes."""

from math import inf

from slotkeeper_node.config.options.memory import (
    LFU_DECAY_TIME,
    LFU_LOG_FACTOR,
    MAXMEMORY,
    MAXMEMORY_EVICTION_TENACITY,
    MAXMEMORY_POLICY,
    MAXMEMORY_SAMPLES,
    REPLICA_IGNORE_MAXMEMORY,
)
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.dispatch.flags import Flag, Origin
from slotkeeper_node.dispatch.hooks import MemoryGuard
from slotkeeper_node.host import HOST
from slotkeeper_node.protocol.errors import OUT_OF_MEMORY, CommandError
from slotkeeper_node.reclaiming.stopwatch import Stopwatch
from slotkeeper_node.store.eviction import choose_victim
from slotkeeper_node.store.memory import charge, used_memory
from slotkeeper_node.store.store import Store

# An empty Redis uses about this much, and applications rely on `maxmemory 1` refusing every write.
STARTUP_CHARGE = 2**20

_OPTIONS = (
    MAXMEMORY,
    MAXMEMORY_POLICY,
    MAXMEMORY_SAMPLES,
    MAXMEMORY_EVICTION_TENACITY,
    LFU_LOG_FACTOR,
    LFU_DECAY_TIME,
)
_LARGEST_LIMIT = 2**63 - 1
_FROM_SCRIPT = Origin.SCRIPT
_DENYOOM = int(Flag.DENYOOM)


class MemoryLimit:
    def __init__(self, settings: Settings, store: Store, dispatcher: Dispatcher) -> None:
        self._settings = settings
        self._store, self._access = store, store.access
        self._dispatcher = dispatcher
        self._guard = dispatcher.add_guard(MemoryGuard(self._make_room))
        self.enforced = False
        self.evicted_keys = 0
        self._time_exceeded = Stopwatch()
        charge(STARTUP_CHARGE)
        settings.watch_all(_OPTIONS, self._configure)

    @property
    def exceeded(self) -> bool:
        if not (self.enforced and self._guard.active and used_memory() > self._guard.limit):
            return False
        return not (self._access.following and self._settings[REPLICA_IGNORE_MAXMEMORY])

    def reset_statistics(self) -> None:
        self.evicted_keys = 0
        self._time_exceeded.reset()

    def statistics(self) -> dict[str, int]:
        return {
            "evicted_keys": self.evicted_keys,
            "total_eviction_exceeded_time": self._time_exceeded.total_milliseconds,
            "current_eviction_exceeded_time": self._time_exceeded.current_milliseconds,
        }

    def note_excess(self) -> None:
        """Called on each tick, so that the writes of a full cache pay nothing for the timing."""
        if self.exceeded:
            self._time_exceeded.start()
        else:
            self._time_exceeded.stop()

    def evict(self) -> bool:
        """One slice of work. True if the limit is still exceeded and more can be evicted."""
        if self._access.paused or self._dispatcher.busy or not self.exceeded:
            return False
        stop = HOST.clock.monotonic() + self._slice_seconds
        while used_memory() > self._guard.limit:
            if self._store.garbage_count:
                self._store.collect()
            elif not self._evict_one():
                return False
            if HOST.clock.monotonic() > stop:
                break
        return self.exceeded

    def _configure(self) -> None:
        access, limit = self._access, self._settings[MAXMEMORY]
        self._guard.limit, self._guard.active = min(limit, _LARGEST_LIMIT), limit > 0
        self._policy, self._samples = self._settings[MAXMEMORY_POLICY], self._settings[MAXMEMORY_SAMPLES]
        self._slice_seconds = _slice_seconds(self._settings[MAXMEMORY_EVICTION_TENACITY])
        access.counts_frequency = self._policy.endswith("lfu")
        access.frequency_log_factor = self._settings[LFU_LOG_FACTOR]
        access.frequency_decay_minutes = self._settings[LFU_DECAY_TIME]

    def _evict_one(self) -> bool:
        if (victim := choose_victim(self._store.databases, self._policy, self._samples)) is None:
            return False
        db, key = victim
        with (journal := self._dispatcher.journal):
            if db.delete(key):
                self.evicted_keys += 1
                journal.record(db.index, (b"DEL", key))
                journal.changed(db, key, "evicted", 0)
        return True

    def _make_room(self, client: Client, command: Command, _args: list[bytes]) -> None:
        # A script is judged once, as it starts: stopping it halfway would leave half of its writes.
        if client.origin is _FROM_SCRIPT or self.evict() or not self.exceeded:
            return
        queueing = client.transaction is not None and not command.has(Flag.UNQUEUED)
        if queueing or client.request_flags & _DENYOOM:
            raise CommandError(OUT_OF_MEMORY)


def _slice_seconds(tenacity: int) -> float:
    """Half a millisecond at the default of 10, rising steeply above it."""
    if tenacity <= 10:
        return 0.00005 * tenacity
    return 0.0005 * 1.15 ** (tenacity - 10) if tenacity < 100 else inf
