"""Wires up users, logging in, and the commands that act on connections."""

from functools import partial

from slotkeeper_node.acl.control import AccessControl
from slotkeeper_node.acl.directory import Directory
from slotkeeper_node.acl.protection import enforce_protected_mode, guard_debug
from slotkeeper_node.acl.sources import UserSources
from slotkeeper_node.commands.acl import AclCommands
from slotkeeper_node.commands.client import ClientCommands
from slotkeeper_node.commands.login import LoginCommands
from slotkeeper_node.config.options.network import PROTECTED_MODE
from slotkeeper_node.config.options.security import ACLLOG_MAX_LEN
from slotkeeper_node.config.words import as_bytes
from slotkeeper_node.dispatch.flags import Flag, Stage
from slotkeeper_node.dispatch.hooks import Guard
from slotkeeper_node.monitoring.clients import ClientDescriber
from slotkeeper_node.monitoring.feed import MonitorFeed
from slotkeeper_node.pubsub.broker import Broker
from slotkeeper_node.pubsub.tracking import Tracking
from slotkeeper_node.server.common_parts import CommonParts


def install_security(parts: CommonParts, broker: Broker, tracking: Tracking, monitors: MonitorFeed) -> None:
    settings, dispatcher, table = parts.settings, parts.dispatcher, parts.commands
    describe = ClientDescriber(broker, tracking, dispatcher.watches)
    vocabulary: dict[str, frozenset[str]] = {}
    users = Directory(vocabulary)
    sources = UserSources(users, settings)
    access = AccessControl(users, dispatcher, parts.clients, broker, describe)
    on_reset = (dispatcher.watches.unwatch, broker.forget, tracking.stop, monitors.detach)
    table.register(
        AclCommands(access, sources, table),
        LoginCommands(access, parts.mode, parts.store.databases[0], on_reset),
        ClientCommands(parts.clients, describe, access, parts.pauses, dispatcher.waits),
    )
    # Rules name commands as declared, and may name those that are then renamed or removed.
    vocabulary |= {command.name: command.declaration.categories for command in table.with_subcommands()}
    sources.start()
    _rename_commands(parts)

    settings.watch(ACLLOG_MAX_LEN, access.log.resize)
    parts.info.add("stats", access.log.statistics)
    parts.info.on_reset.append(access.log.totals.clear)
    dispatcher.add_guard(Guard(Stage.PROTECTED, partial(guard_debug, settings), commands=Flag.PROTECTED))
    # Sentinels exist to be reached from other machines, so Redis leaves protected mode off for them.
    if parts.mode != "sentinel" or settings.is_set(PROTECTED_MODE):
        parts.clients.on_connect.append(partial(enforce_protected_mode, settings, users))
    parts.clients.on_connect.append(access.welcome)


def _rename_commands(parts: CommonParts) -> None:
    for directive in parts.settings.directives["rename-command"]:
        try:
            parts.commands.rename(*map(as_bytes, directive.args))
        except ValueError as error:
            raise directive.error(error) from None
