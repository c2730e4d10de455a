"""Wires up the commands and pages through which the node describes itself."""

from slotkeeper_node.commands.command_table import CommandTableCommands
from slotkeeper_node.commands.config import ConfigCommands
from slotkeeper_node.commands.memory import MemoryCommands
from slotkeeper_node.commands.monitoring import LatencyCommands, MonitorCommand, SlowLogCommands
from slotkeeper_node.config.options.monitoring import METRICS_PORT
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.flags import Origin
from slotkeeper_node.monitoring.feed import MonitorFeed
from slotkeeper_node.monitoring.http import Site
from slotkeeper_node.monitoring.pages import Pages, Reports
from slotkeeper_node.monitoring.timing import Timing
from slotkeeper_node.server.core import Core
from slotkeeper_node.server.listeners import Listener


def install_introspection(core: Core, monitors: MonitorFeed, timing: Timing) -> None:
    reports = _reports(core)
    core.commands.register(
        CommandTableCommands(core.commands),
        ConfigCommands(core.settings, reports.is_loading, core.info.on_reset),
        MemoryCommands(core.store, reports.info),
        MonitorCommand(monitors),
        SlowLogCommands(timing.slowlog),
        LatencyCommands(timing.latency, core.commands, core.settings),
    )


def open_metrics_port(core: Core, timing: Timing) -> None:
    pages = Pages(_reports(core), timing.slowlog, clustered=core.mode == "cluster")
    listener = Listener(core.settings, Site({"/metrics": pages.metrics, "/readyz": pages.readiness}))
    core.lifecycle.on_exit.callback(listener.close)
    core.settings.watch(METRICS_PORT, listener.listen)


def _reports(core: Core) -> Reports:
    return Reports(core.commands, Client(Origin.SCRIPT, core.journal, core.store.databases[0]))
