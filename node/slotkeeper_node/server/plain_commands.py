"""Registers the commands that need nothing beyond the common parts."""

import importlib
import pkgutil
from functools import partial

from slotkeeper_node import commands
from slotkeeper_node.commands.databases import DatabaseCommands
from slotkeeper_node.commands.debug import add_core_subcommands
from slotkeeper_node.commands.shutdown import ShutdownCommand
from slotkeeper_node.commands.string_ranges import StringRangeCommands
from slotkeeper_node.commands.transactions import TransactionCommands
from slotkeeper_node.server.common_parts import CommonParts


def register_plain_commands(parts: CommonParts) -> None:
    # Commands that are plain functions need no wiring, so they are found rather than listed.
    for module in pkgutil.walk_packages(commands.__path__, f"{commands.__name__}."):
        # A sentinel imports its own, which spares every other node's start.
        if ".sentinel" not in module.name:
            parts.commands.register(importlib.import_module(module.name))
    parts.commands.register(
        parts.info,
        parts.debug,
        DatabaseCommands(parts.store),
        StringRangeCommands(parts.settings),
        TransactionCommands(parts.dispatcher),
        ShutdownCommand(parts.lifecycle.shut_down, parts.lifecycle.abort_shutdown),
    )
    add_core_subcommands(parts.debug, set_active_expire=partial(setattr, parts.expiry, "active"))
