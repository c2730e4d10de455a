"""Wires up what needs nothing beyond the core: listeners, chores, and the plain commands."""

import importlib
import logging
import pkgutil
from functools import partial
from pathlib import Path

from slotkeeper_node import commands
from slotkeeper_node.commands.databases import DatabaseCommands
from slotkeeper_node.commands.debug import add_core_subcommands
from slotkeeper_node.commands.shutdown import ShutdownCommand
from slotkeeper_node.commands.string_ranges import StringRangeCommands
from slotkeeper_node.commands.transactions import TransactionCommands
from slotkeeper_node.config.options.network import BIND, PORT, UNIXSOCKET, UNIXSOCKETPERM
from slotkeeper_node.config.options.tls import TLS_PORT
from slotkeeper_node.server.core import Core
from slotkeeper_node.server.freeing import install_freeing
from slotkeeper_node.server.listeners import Listener
from slotkeeper_node.server.statistics import Statistics

log = logging.getLogger(__name__)

_UNREACHABLE = "No client can connect: set `port` or `tls-port` with a `bind` address, or `unixsocket`"


def install_basics(core: Core) -> None:
    _register_commands(core)
    statistics = Statistics(core)
    install_freeing(core)
    core.ticker.every(1, core.clients.sweep)
    core.ticker.every(0.5, statistics.sample)
    core.lifecycle.on_ready.append(partial(_start_removing_keys, core))
    core.lifecycle.spawn(core.ticker.run())
    core.lifecycle.on_exit.callback(_hang_up, core)


def open_listeners(core: Core) -> None:
    tcp, unix = (Listener(core.settings, core.clients.new_connection) for _ in range(2))
    core.lifecycle.on_exit.callback(tcp.close)
    core.lifecycle.on_exit.callback(unix.close)
    core.settings.watch(PORT, tcp.listen)
    ports = core.settings[PORT], core.settings[TLS_PORT]
    if path := core.settings[UNIXSOCKET]:
        unix.listen_unix(Path(path), core.settings[UNIXSOCKETPERM])
    elif not any(ports) or not core.settings[BIND]:
        core.lifecycle.on_ready.append(partial(log.warning, _UNREACHABLE))


def _register_commands(core: Core) -> None:
    # Commands that are plain functions need no wiring, so they are found rather than listed.
    for module in pkgutil.walk_packages(commands.__path__, f"{commands.__name__}."):
        # A sentinel imports its own, which spares every other node's start.
        if ".sentinel" not in module.name:
            core.commands.register(importlib.import_module(module.name))
    core.commands.register(
        core.info,
        core.debug,
        DatabaseCommands(core.store),
        StringRangeCommands(core.settings),
        TransactionCommands(core.dispatcher),
        ShutdownCommand(core.lifecycle.shut_down, core.lifecycle.abort_shutdown),
    )
    add_core_subcommands(core.debug, set_active_expire=partial(setattr, core.expiry, "active"))


def _start_removing_keys(core: Core) -> None:
    """Not before the data is loaded: later commands in the log rely on the keys that earlier ones made."""
    core.memory.enforced = True
    core.ticker.every(0, core.expiry.sweep)
    core.ticker.every(0, core.memory.evict)


def _hang_up(core: Core) -> None:
    core.outbox.flush()
    for connection in core.clients.connections():
        connection.close()
