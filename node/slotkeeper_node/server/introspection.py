"""Wires up the commands and pages through which the node describes itself."""

from slotkeeper_node.commands.cluster.host import Host
from slotkeeper_node.commands.cluster.slot_stats import SlotStats
from slotkeeper_node.commands.command_table import CommandTableCommands
from slotkeeper_node.commands.config import ConfigCommands
from slotkeeper_node.commands.memory import MemoryCommands
from slotkeeper_node.commands.monitoring import LatencyCommands, MonitorCommand, SlowLogCommands
from slotkeeper_node.config.options.monitoring import METRICS_PORT
from slotkeeper_node.config.options.slot_statistics import CLUSTER_SLOT_STATS_ENABLED
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.flags import Origin
from slotkeeper_node.monitoring.feed import MonitorFeed
from slotkeeper_node.monitoring.http import Site
from slotkeeper_node.monitoring.pages import Pages, Reports
from slotkeeper_node.monitoring.slots import SlotUsage
from slotkeeper_node.monitoring.timing import Timing
from slotkeeper_node.server.common_parts import CommonParts
from slotkeeper_node.server.listeners import Listener


def install_introspection(parts: CommonParts, monitors: MonitorFeed, timing: Timing) -> None:
    reports = _reports(parts)
    parts.commands.register(
        CommandTableCommands(parts.commands),
        ConfigCommands(parts.settings, reports.is_loading, parts.info.on_reset),
        MemoryCommands(parts.store, reports.info),
        MonitorCommand(monitors),
        SlowLogCommands(timing.slowlog),
        LatencyCommands(timing.latency, parts.commands, parts.settings),
    )


def install_slot_statistics(parts: CommonParts, cluster: Host | None) -> None:
    stats = SlotStats(cluster, parts.store.databases[0])
    parts.commands.register(stats)
    if cluster is None:
        return

    def switch(on: bool) -> None:
        if on != (stats.usage is not None):
            stats.usage = SlotUsage(stats.is_served) if on else None
            parts.clients.intake.meter = stats.usage.count if stats.usage else None

    parts.settings.watch(CLUSTER_SLOT_STATS_ENABLED, switch)
    parts.ticker.every(1, lambda: stats.usage.forget_lost_slots() if stats.usage else None)
    parts.info.on_reset.append(lambda: stats.usage.by_slot.clear() if stats.usage else None)


def open_metrics_port(parts: CommonParts, timing: Timing) -> None:
    pages = Pages(_reports(parts), timing.slowlog, clustered=parts.mode == "cluster")
    listener = Listener(parts.settings, Site({"/metrics": pages.metrics, "/readyz": pages.readiness}))
    parts.lifecycle.on_exit.callback(listener.close)
    parts.settings.watch(METRICS_PORT, listener.listen)


def _reports(parts: CommonParts) -> Reports:
    return Reports(parts.commands, Client(Origin.SCRIPT, parts.journal, parts.store.databases[0]))
