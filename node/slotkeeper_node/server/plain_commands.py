"""Registers the commands that need nothing beyond the common parts."""

import importlib
import pkgutil
from functools import cache, partial
from types import ModuleType

from slotkeeper_node import commands
from slotkeeper_node.commands.databases import DatabaseCommands
from slotkeeper_node.commands.debug import add_core_subcommands
from slotkeeper_node.commands.shutdown import ShutdownCommand
from slotkeeper_node.commands.string_ranges import StringRangeCommands
from slotkeeper_node.commands.transactions import TransactionCommands
from slotkeeper_node.server.common_parts import CommonParts


@cache
def _command_modules() -> list[ModuleType]:
    """Commands that are plain functions need no wiring, so they are found rather than listed."""
    names = [module.name for module in pkgutil.walk_packages(commands.__path__, f"{commands.__name__}.")]
    # A sentinel imports its own, which spares every other node's start.
    return [importlib.import_module(name) for name in names if ".sentinel" not in name]


def register_plain_commands(parts: CommonParts) -> None:
    parts.commands.register(
        *_command_modules(),
        parts.info,
        parts.debug,
        DatabaseCommands(parts.store, parts.on_flushall),
        StringRangeCommands(parts.settings),
        TransactionCommands(parts.dispatcher),
        ShutdownCommand(parts.lifecycle.shut_down, parts.lifecycle.abort_shutdown),
    )
    add_core_subcommands(parts.debug, set_active_expire=partial(setattr, parts.expiry, "active"))
