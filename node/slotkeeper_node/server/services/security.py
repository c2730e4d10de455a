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
from slotkeeper_node.server.core import Core


def install_security(core: Core, broker: Broker, tracking: Tracking, monitors: MonitorFeed) -> None:
    settings, dispatcher, table = core.settings, core.dispatcher, core.commands
    describe = ClientDescriber(broker, tracking, dispatcher.watches)
    vocabulary: dict[str, frozenset[str]] = {}
    users = Directory(vocabulary)
    sources = UserSources(users, settings)
    access = AccessControl(users, dispatcher, core.clients, broker, describe)
    on_reset = (dispatcher.watches.unwatch, broker.forget, tracking.stop, monitors.detach)
    table.register(
        AclCommands(access, sources, table),
        LoginCommands(access, core.mode, core.store.databases[0], on_reset),
        ClientCommands(core.clients, describe, access, core.pauses, dispatcher.waits),
    )
    # Rules name commands as declared, and may name those that are then renamed or removed.
    vocabulary |= {command.name: command.declaration.categories for command in table.with_subcommands()}
    sources.start()
    _rename_commands(core)

    settings.watch(ACLLOG_MAX_LEN, access.log.resize)
    dispatcher.add_guard(Guard(Stage.PROTECTED, partial(guard_debug, settings), commands=Flag.PROTECTED))
    # Sentinels exist to be reached from other machines, so Redis leaves protected mode off for them.
    if core.mode != "sentinel" or settings.is_set(PROTECTED_MODE):
        core.clients.on_connect.append(partial(enforce_protected_mode, settings, users))
    core.clients.on_connect.append(access.welcome)


def _rename_commands(core: Core) -> None:
    for directive in core.settings.directives["rename-command"]:
        try:
            core.commands.rename(*map(as_bytes, directive.args))
        except ValueError as error:
            raise directive.error(error) from None
