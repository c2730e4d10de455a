"""Gives freed memory back to the system, so that the process stays close to what maxmemory counts."""

import asyncio
from contextlib import suppress
from math import inf

from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.host import HOST
from slotkeeper_node.reclaiming.stopwatch import Stopwatch
from slotkeeper_node.store import slabs
from slotkeeper_node.store.compaction import Compaction
from slotkeeper_node.store.memory import move_counts, trim_heap, used_memory
from slotkeeper_node.store.store import Store

_LEAST_SLACK = 4 * 2**20
_DATA_PER_SLACK = 32
_CHECK_SECONDS = 1
_SHORTEST_SLICE, _LONGEST_SLICE = 0.001, 0.1
_BREATHER = 0.001
# The holes that clients may make during a pass, as a share of the slack, before they get single turns only.
_HARMLESS_LEAD = 1 / 8
# Work that nothing presses for rests this many times as long as it took.
_REST_FACTOR = 20
_TRIM_SECONDS = 10


class Compactor:
    def __init__(self, store: Store, dispatcher: Dispatcher) -> None:
        self.running = False
        self._store = store
        self._dispatcher = dispatcher
        # The idle bytes that the last pass could do nothing about.
        self._stuck = 0
        self._rested_at = 0.0
        self._least_overhead = self._trimmed_overhead = inf
        self._trimmed_at = self._trim_seconds = 0.0
        self._time_running = Stopwatch()
        self.reset_statistics()

    def reset_statistics(self) -> None:
        self._earlier_moves = move_counts()
        self._keys_seen = self._keys_moved = 0
        self._time_running.reset()

    def statistics(self) -> dict[str, int]:
        moved, left = (now - then for now, then in zip(move_counts(), self._earlier_moves, strict=True))
        return {
            "active_defrag_hits": moved,
            "active_defrag_misses": left,
            "active_defrag_key_hits": self._keys_moved,
            "active_defrag_key_misses": self._keys_seen - self._keys_moved,
            "total_active_defrag_time": self._time_running.total_milliseconds,
            "current_active_defrag_time": self._time_running.current_milliseconds,
        }

    async def run(self) -> None:
        """Clients can take tens of megabytes between two ticks, so it is the allocator that wakes this."""
        grown, (alarm, trigger) = asyncio.Event(), HOST.disk.pipe(4096)

        def wake() -> None:
            HOST.disk.read(alarm, 4096)
            grown.set()

        asyncio.get_running_loop().add_reader(alarm, wake)
        while True:
            slabs.signal_growth(trigger, _slack() // 4)
            with suppress(TimeoutError):
                async with asyncio.timeout(_CHECK_SECONDS):
                    await grown.wait()
            self._trim()
            if self._is_due(growing=grown.is_set()):
                await self._compact()
            grown.clear()

    def _is_due(self, *, growing: bool) -> bool:
        idle = slabs.idle_bytes()
        self._stuck = min(self._stuck, idle)
        if growing and idle > self._stuck + _slack():
            return True
        # Beside a forked process, a move copies pages.
        forked = self._store.access.stamps_frozen
        return idle > _slack() and not forked and HOST.clock.monotonic() >= self._rested_at

    async def _compact(self) -> None:
        clock, idle, worked = HOST.clock, slabs.idle_bytes(), 0.0
        self.running = slabs.begin_draining()
        compaction, allowance = Compaction(self._store.databases), 0.0
        self._time_running.start()
        while self.running:
            if not self._dispatcher.busy:
                # In processor time, as the clients' share is: a crowded machine must slow both alike.
                started = clock.thread_time()
                stop = started + min(max(allowance, _SHORTEST_SLICE), _LONGEST_SLICE)
                while self.running and clock.thread_time() < stop:
                    self.running = compaction.step()
                worked += clock.thread_time() - started
            # It gets as much time as clients have just had, and more the further they outrun it.
            lead = max(slabs.idle_bytes() - idle, 0) / _slack()
            before = clock.thread_time()
            await asyncio.sleep(0 if lead > _HARMLESS_LEAD and not self._dispatcher.busy else _BREATHER)
            allowance = (clock.thread_time() - before) * (1 + lead / _HARMLESS_LEAD)
        slabs.end_draining()
        self._time_running.stop()
        self._keys_seen += compaction.keys_seen
        self._keys_moved += compaction.keys_moved
        self._stuck = max(idle - slabs.drained_bytes(), 0)
        self._rested_at = clock.monotonic() + _REST_FACTOR * worked

    def _trim(self) -> None:
        """Large values and buffers come from the C library, which keeps what is freed unless it is asked."""
        overhead, now = _overhead(), HOST.clock.monotonic()
        self._least_overhead = min(self._least_overhead, overhead)
        self._trimmed_overhead = min(self._trimmed_overhead, overhead)
        # What was in use at the last trim may have been freed since, which nothing shows.
        since = now - self._trimmed_at
        usual = self._least_overhead if since > _TRIM_SECONDS else self._trimmed_overhead
        if overhead > usual + _slack() and since > _REST_FACTOR * self._trim_seconds:
            started = HOST.clock.thread_time()
            trim_heap()
            self._trimmed_at, self._trim_seconds = now, HOST.clock.thread_time() - started
            self._trimmed_overhead = _overhead()


def _slack() -> int:
    return max(used_memory() // _DATA_PER_SLACK, _LEAST_SLACK)


def _overhead() -> int:
    return HOST.system.resident_size() - used_memory() - slabs.idle_bytes()
