"""Wires up the chores that every node has: sampling, sweeping, freeing, compaction, expiry and eviction."""

from functools import partial

from slotkeeper_node.host import HOST
from slotkeeper_node.server.common_parts import CommonParts
from slotkeeper_node.server.compacting import Compactor
from slotkeeper_node.server.freeing import install_freeing
from slotkeeper_node.server.statistics import Statistics


def install_housekeeping(parts: CommonParts) -> None:
    statistics = Statistics(parts)
    install_freeing(parts)
    compactor = Compactor(parts.store, parts.dispatcher)
    parts.info.add("memory", lambda: {"active_defrag_running": compactor.running})
    if HOST.system.has_own_memory:
        parts.lifecycle.spawn(compactor.run())
    parts.ticker.every(1, parts.clients.sweep)
    parts.ticker.every(0.5, statistics.sample)
    parts.lifecycle.on_ready.append(partial(_start_removing_keys, parts))
    parts.lifecycle.spawn(parts.ticker.run())
    parts.lifecycle.on_exit.callback(_hang_up, parts)


def _start_removing_keys(parts: CommonParts) -> None:
    """Not before the data is loaded: later commands in the log rely on the keys that earlier ones made."""
    parts.memory.enforced = True
    parts.ticker.every(0, parts.expiry.sweep)
    parts.ticker.every(0, parts.memory.evict)


def _hang_up(parts: CommonParts) -> None:
    parts.outbox.flush()
    for connection in parts.clients.connections():
        connection.close()
