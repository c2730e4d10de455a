"""Hands slow commands to SLOWLOG and LATENCY. A quick command costs one comparison in compiled code."""

from slotkeeper_node.config.options.monitoring import (
    LATENCY_MONITOR_THRESHOLD,
    SLOWLOG_LOG_SLOWER_THAN,
    SLOWLOG_MAX_LEN,
)
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.dispatch.flags import Flag, Origin
from slotkeeper_node.dispatch.hooks import Observer
from slotkeeper_node.monitoring.latency import LatencyMonitor
from slotkeeper_node.monitoring.redaction import redacted
from slotkeeper_node.monitoring.slowlog import SlowLog
from slotkeeper_node.protocol.errors import as_bytes

_MOST_MICROSECONDS = 2**63 - 1


class Timing:
    def __init__(self, settings: Settings, dispatcher: Dispatcher) -> None:
        self.slowlog = SlowLog()
        self.latency = LatencyMonitor()
        self._journal = dispatcher.journal
        self._waits = dispatcher.waits
        self._waits.on_served.append(self._log_served)
        self._slow = dispatcher.add_observer(Observer(self._log))
        self._late = dispatcher.add_observer(Observer(self._sample))
        settings.watch(SLOWLOG_MAX_LEN, self.slowlog.resize)
        settings.watch(SLOWLOG_LOG_SLOWER_THAN, self._set_slowlog_threshold)
        settings.watch(LATENCY_MONITOR_THRESHOLD, self._set_latency_threshold)

    def _set_slowlog_threshold(self, microseconds: int) -> None:
        self._slow.active, self._slow.slower_than = microseconds >= 0, microseconds

    def _set_latency_threshold(self, milliseconds: int) -> None:
        self.latency.threshold = milliseconds
        self._late.active, self._late.slower_than = (
            milliseconds > 0,
            min(milliseconds * 1000, _MOST_MICROSECONDS),
        )

    def _log(self, client: Client, command: Command, args: list[bytes], microseconds: int) -> None:
        if not (command.has(Flag.SKIP_SLOWLOG) or client.origin is Origin.LOG or client in self._waits):
            caller = self._journal.author or client
            self.slowlog.record(
                redacted(command.name, args), microseconds, as_bytes(caller.address), caller.name
            )

    def _log_served(self, client: Client, args: list[bytes], microseconds: int) -> None:
        if self._slow.active and microseconds >= self._slow.slower_than and client.command:
            self._log(client, client.command, args, microseconds)

    def _sample(self, _client: Client, command: Command, _args: list[bytes], microseconds: int) -> None:
        self.latency.record("fast-command" if command.has(Flag.FAST) else "command", microseconds // 1000)
