"""Starting every shard's snapshot at one moment.

While no primary takes a write, it does not matter when each snapshot starts. The pause is never trusted to
have lasted: each primary's count of changes must be the same after the last start as before the first.
"""

import asyncio
from collections.abc import Awaitable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TypeVar

from slotkeeper_operator import clock
from slotkeeper_operator.backup.snapshot import Snapshot
from slotkeeper_operator.backup.survey import Cluster, Report, Shard, UnsettledError, check_slots
from slotkeeper_operator.slots import Slots
from slotkeeper_operator.spec import Engine

T = TypeVar("T")

# The share of the pause for which a replica is waited for, before its primary gives the snapshot itself.
_CATCHING_UP = 0.25
_LARGEST_LAG = 4 * 1024 * 1024
_LONGEST_START = 10.0
# The count of changes starts again when a save ends, and leaves out the keys that go by themselves.
_SIGNS_OF_CHANGE = (
    "run_id",
    "rdb_changes_since_last_save",
    "rdb_last_save_time",
    "expired_keys",
    "evicted_keys",
)


class PauseTooShortError(UnsettledError):
    pass


@dataclass(frozen=True)
class Part:
    slots: Slots
    snapshot: Snapshot
    key_counts: dict[int, int]


@dataclass(frozen=True)
class Moment:
    time: datetime
    parts: list[Part]
    paused_seconds: float


async def capture(cluster: Cluster, shards: Sequence[Shard], pause: float, cleanup: ExitStack) -> Moment:
    """No write waits for longer than `pause`, even if this process dies. `cleanup` ends the snapshots."""

    async def prepare(source: Report) -> Snapshot:
        cleanup.callback((snapshot := await Snapshot.prepare(cluster.wire, source)).close)
        return snapshot

    choices = [await all_of(map(prepare, _sources(shard))) for shard in shards]
    addresses = [shard.primary.address for shard in shards]
    time, began = datetime.now(UTC), clock.monotonic()
    try:
        await pause_writes(cluster, shards, pause)
        before = await all_of(map(cluster.ask, addresses))
        _check_ownership(cluster, shards, before)
        patience = clock.monotonic() + pause * _CATCHING_UP
        snapshots = await all_of(
            _start(cluster, *each, patience) for each in zip(before, choices, strict=True)
        )
        # Replicas first, since their counts hold only if the primaries have stood still since.
        counted = await all_of(cluster.ask(snapshot.source.address) for snapshot in snapshots)
        after = await all_of(map(cluster.ask, addresses))
    finally:
        resumptions = (cluster.wire.call(address, "CLIENT", "UNPAUSE") for address in addresses)
        await asyncio.gather(*resumptions, return_exceptions=True)
    paused = min(clock.monotonic() - began, pause)
    _check_ownership(cluster, shards, after)
    check_stillness(before, after)
    if cluster.leaders(await cluster.ask_all()) != {shard.primary.node.id for shard in shards}:
        raise UnsettledError("a shard has changed its primary")
    parts = zip(shards, snapshots, counted, strict=True)
    return Moment(time, [Part(shard.slots, it, count.count("keys")) for shard, it, count in parts], paused)


async def pause_writes(cluster: Cluster, shards: Sequence[Shard], seconds: float) -> None:
    command = ("CLIENT", "PAUSE", round(seconds * 1000), "WRITE")
    await all_of(cluster.wire.call(shard.primary.address, *command) for shard in shards)


def check_stillness(before: Sequence[Report], after: Sequence[Report]) -> None:
    for first, last in zip(before, after, strict=True):
        moved = any(first.info[name] != last.info[name] for name in _SIGNS_OF_CHANGE)
        if moved or first.count("keys") != last.count("keys"):
            raise PauseTooShortError(f"{first.address} took writes before every snapshot had started")


def _check_ownership(cluster: Cluster, shards: Sequence[Shard], reports: Sequence[Report]) -> None:
    owned = [cluster.slots_of(report) for report in reports]
    check_slots(owned, reports)
    if owned != [shard.slots for shard in shards] or not all(report.node.is_primary for report in reports):
        raise UnsettledError("a shard has changed its primary or its slots")


def _sources(shard: Shard) -> list[Report]:
    """At most one replica, and then the primary. Stock Redis writes one snapshot at a time."""
    close = (it for it in shard.replicas if shard.primary.node.offset - it.node.offset < _LARGEST_LAG)
    sources = sorted((it for it in close if not _is_saving(it)), key=lambda it: -it.node.offset)[:1]
    if shard.primary.node.engine is Engine.SLOTKEEPER or not _is_saving(shard.primary):
        sources.append(shard.primary)
    if not sources:
        raise UnsettledError(f"{shard.primary.address} is busy with another snapshot")
    return sources


def _is_saving(report: Report) -> bool:
    return "1" in (report.info["rdb_bgsave_in_progress"], report.info["aof_rewrite_in_progress"])


async def _start(cluster: Cluster, primary: Report, choices: Sequence[Snapshot], patience: float) -> Snapshot:
    chosen = choices[0]
    while chosen.source.address != primary.address and not await _has_caught_up(cluster, chosen, primary):
        if clock.monotonic() > patience:
            if chosen is choices[-1]:
                raise PauseTooShortError(f"{chosen.source.address} is behind its primary")
            chosen = choices[-1]
    try:
        async with asyncio.timeout(_LONGEST_START):
            offset = await chosen.start()
    except TimeoutError:
        raise UnsettledError(f"{chosen.source.address} does not start its snapshot") from None
    # Stock Redis may hand out one that it began earlier, for another replica.
    if offset < primary.node.offset:
        raise UnsettledError(f"{chosen.source.address} is busy with another snapshot")
    return chosen


async def _has_caught_up(cluster: Cluster, snapshot: Snapshot, primary: Report) -> bool:
    replica = await cluster.ask(snapshot.source.address)
    same_stream = replica.info["master_replid"] == primary.info["master_replid"]
    return same_stream and replica.node.offset >= primary.node.offset


async def all_of(work: Iterable[Awaitable[T]]) -> list[T]:
    """The first failure ends the rest."""
    tasks = [asyncio.ensure_future(each) for each in work]
    try:
        return await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
