"""Wires up the chores that every node has: sampling, sweeping, freeing, compaction, expiry and eviction."""

from functools import partial

from slotkeeper_node.host import HOST
from slotkeeper_node.monitoring.rates import SECONDS_PER_SAMPLE
from slotkeeper_node.server.common_parts import CommonParts
from slotkeeper_node.server.compacting import Compactor
from slotkeeper_node.server.freeing import install_freeing
from slotkeeper_node.server.memory_report import MemoryReport
from slotkeeper_node.server.statistics import Statistics


def install_housekeeping(parts: CommonParts) -> None:
    statistics, memory_report = Statistics(parts), MemoryReport(parts)
    install_freeing(parts)
    compactor = Compactor(parts.store, parts.dispatcher)
    if parts.mode != "sentinel":
        parts.info.add("memory", lambda: {"active_defrag_running": compactor.running})
    parts.info.add("stats", compactor.statistics)
    parts.info.on_reset.append(compactor.reset_statistics)
    if HOST.system.has_own_memory:
        parts.lifecycle.spawn(compactor.run())
    parts.ticker.every(1, parts.clients.sweep)
    parts.ticker.every(SECONDS_PER_SAMPLE, statistics.rates.sample)
    parts.ticker.every(SECONDS_PER_SAMPLE, memory_report.note_peak)
    parts.lifecycle.on_ready.append(partial(_start_removing_keys, parts))
    parts.lifecycle.spawn(parts.ticker.run())
    parts.lifecycle.on_exit.callback(_hang_up, parts)


def _start_removing_keys(parts: CommonParts) -> None:
    """Not before the data is loaded: later commands in the log rely on the keys that earlier ones made."""
    parts.memory.enforced = True
    parts.ticker.every(0, parts.expiry.sweep)
    parts.ticker.every(0, parts.memory.evict)
    parts.ticker.every(0, parts.memory.note_excess)


def _hang_up(parts: CommonParts) -> None:
    parts.outbox.flush()
    for connection in parts.clients.connections():
        connection.close()
