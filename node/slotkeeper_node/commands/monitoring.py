"""MONITOR, SLOWLOG and LATENCY."""

from itertools import accumulate, islice

from slotkeeper_node.commands.subcommands import by_full_name, optional_argument
from slotkeeper_node.commands.tips import ON_EVERY_NODE, REPORT_OF_EVERY_NODE
from slotkeeper_node.config.options.monitoring import LATENCY_TRACKING
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.declaration import Container, command
from slotkeeper_node.dispatch.flags import Mark
from slotkeeper_node.dispatch.table import CommandTable
from slotkeeper_node.monitoring.feed import MonitorFeed
from slotkeeper_node.monitoring.latency import LatencyMonitor
from slotkeeper_node.monitoring.slowlog import SlowLog
from slotkeeper_node.protocol.errors import CommandError, as_bytes, as_text
from slotkeeper_node.protocol.numbers import parse_integer
from slotkeeper_node.protocol.replies import NO_REPLY, OK, Reply, Verbatim

SLOWLOG = Container("slowlog", "Shows the commands that ran for too long.")
LATENCY = Container("latency", "Shows stalls, and how long each command takes.")

_SLOWLOG = "admin loading stale"
_TRAITS = "admin noscript loading stale"
_BAD_COUNT = "ERR count should be greater than or equal to -1"


class MonitorCommand:
    def __init__(self, feed: MonitorFeed) -> None:
        self._feed = feed

    @command(_TRAITS)
    def monitor(self, client: Client) -> Reply:
        """Streams every command that the node runs, except for administrative ones."""
        if not client.may_block:
            raise CommandError("ERR MONITOR isn't allowed for DENY BLOCKING client")
        if client.has(Mark.MONITOR | Mark.REPLICA):
            return NO_REPLY
        self._feed.attach(client)
        return OK


class SlowLogCommands:
    def __init__(self, slowlog: SlowLog) -> None:
        self._slowlog = slowlog

    @command(_SLOWLOG, name="slowlog|get", tips="request_policy:all_nodes nondeterministic_output")
    def get(self, client: Client, *count: bytes) -> Reply:
        """Gives the latest entries: 10 unless told otherwise, and all for -1."""
        word = optional_argument(client, count)
        wanted = 10 if word is None else parse_integer(word, _BAD_COUNT)
        if wanted < -1:
            raise CommandError(_BAD_COUNT)
        return [list(entry) for entry in islice(self._slowlog.entries, None if wanted == -1 else wanted)]

    @command(
        _SLOWLOG,
        name="slowlog|len",
        tips="request_policy:all_nodes response_policy:agg_sum nondeterministic_output",
    )
    def length(self, _client: Client) -> Reply:
        """Counts the entries."""
        return len(self._slowlog.entries)

    @command(_SLOWLOG, name="slowlog|reset", tips=ON_EVERY_NODE)
    def reset(self, _client: Client) -> Reply:
        """Forgets the entries."""
        self._slowlog.entries.clear()
        return OK


class LatencyCommands:
    def __init__(self, latency: LatencyMonitor, table: CommandTable, settings: Settings) -> None:
        self._latency = latency
        self._table = table
        self._settings = settings

    @command(_TRAITS, name="latency|latest", tips=REPORT_OF_EVERY_NODE)
    def latest(self, _client: Client) -> Reply:
        """Gives each event's last and worst spike."""
        events = self._latency.events.items()
        return [[event.encode(), *history.spikes[-1], history.worst] for event, history in events]

    @command(_TRAITS, name="latency|history", tips=REPORT_OF_EVERY_NODE)
    def history(self, _client: Client, event: bytes) -> Reply:
        """Gives the time and length of an event's recent spikes."""
        history = self._latency.events.get(as_text(event))
        return [list(spike) for spike in history.spikes] if history else []

    @command(_TRAITS, name="latency|graph", tips=REPORT_OF_EVERY_NODE)
    def graph(self, _client: Client, event: bytes) -> Reply:
        """Draws an event's recent spikes."""
        if as_text(event) not in self._latency.events:
            raise CommandError(f"ERR No samples available for event '{as_text(event)}'")
        return Verbatim(as_bytes(self._latency.graph(as_text(event))))

    @command(_TRAITS, name="latency|doctor", tips=REPORT_OF_EVERY_NODE)
    def doctor(self, _client: Client) -> Reply:
        """Sums up the spikes, with advice."""
        return Verbatim(as_bytes(self._latency.report()))

    @command(_TRAITS, name="latency|reset", tips="request_policy:all_nodes response_policy:agg_sum")
    def reset(self, _client: Client, *events: bytes) -> Reply:
        """Forgets these events, or all."""
        named = {as_text(event.lower()) for event in events}
        doomed = [event for event in self._latency.events if event in named or not events]
        for event in doomed:
            del self._latency.events[event]
        return len(doomed)

    @command(_TRAITS, name="latency|histogram", tips=REPORT_OF_EVERY_NODE)
    def histogram(self, _client: Client, *commands: bytes) -> Reply:
        """Gives the distribution of running times of these commands, or of all."""
        if not self._settings[LATENCY_TRACKING]:
            return {}
        named = [by_full_name(self._table, name) for name in commands] if commands else list(self._table)
        return {
            each.name.encode(): {b"calls": each.calls, b"histogram_usec": _cumulative(each)}
            for found in filter(None, named)
            for each in (found, *found.subcommands.values())
            if each.calls
        }


def _cumulative(found: Command) -> Reply:
    counts = found.histogram
    return {1 << bucket: total for bucket, total in enumerate(accumulate(counts)) if counts[bucket]}
