"""MONITOR: a line for each command, sent to the clients that asked."""

from slotkeeper_node.config.words import quote
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.dispatch.flags import Flag, Mark, Origin
from slotkeeper_node.dispatch.hooks import Observer
from slotkeeper_node.host import HOST
from slotkeeper_node.monitoring.redaction import redacted

_ADMIN = int(Flag.ADMIN)


class MonitorFeed:
    def __init__(self, dispatcher: Dispatcher) -> None:
        self._journal = dispatcher.journal
        self._monitors: dict[Client, None] = {}
        self._observer = dispatcher.add_observer(Observer(self._observe, active=False))
        self._shown_early: list[bytes] | None = None

    def attach(self, client: Client) -> None:
        self._monitors[client] = None
        self._observer.active = True
        client.mark(Mark.MONITOR)
        client.on_close(self.detach)

    def detach(self, client: Client) -> None:
        self._monitors.pop(client, None)
        self._observer.active = bool(self._monitors)
        client.mark(Mark.MONITOR, False)

    def _observe(self, client: Client, command: Command, args: list[bytes], _microseconds: int) -> None:
        if command.has(_ADMIN) or client.origin is Origin.LOG:
            return
        if client.origin is Origin.SCRIPT:
            # A script ends after the commands that it runs, but is shown before them.
            caller = self._journal.author
            if caller and caller.command and caller.args is not self._shown_early:
                self._shown_early = caller.args
                self._show(caller, caller.command, caller.args)
        elif args is self._shown_early:
            self._shown_early = None
            return
        self._show(client, command, args)

    def _show(self, client: Client, command: Command, args: list[bytes]) -> None:
        source = "lua" if client.origin is Origin.SCRIPT else client.address
        if source.endswith(":0"):
            source = f"unix:{source.removesuffix(':0')}"
        words = b" ".join(map(quote, redacted(command.name, args))).decode()
        line = f"{HOST.clock.time():.6f} [{client.db.index} {source}] {words}"
        for monitor in tuple(self._monitors):
            monitor.push(line, after_reply=True)
