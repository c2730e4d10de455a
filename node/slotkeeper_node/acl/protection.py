"""What only a client on this machine, or no client at all, may do."""

from slotkeeper_node.acl.directory import Directory
from slotkeeper_node.config.option import Option
from slotkeeper_node.config.options.general import ENABLE_DEBUG_COMMAND
from slotkeeper_node.config.options.network import PROTECTED_MODE
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.flags import Mark
from slotkeeper_node.protocol.errors import CommandError

_DENIED = (
    "DENIED Redis is running in protected mode: the default user has no password, so only loopback "
    "connections are served. Set a password (requirepass, or an ACL rule for the default user), or, if no "
    "stranger can reach this port, set protected-mode to no."
)
_DENIED_FROM_OUTSIDE = (
    "DENIED Redis is running in protected mode: the default user has no password, so external-port serves "
    "nobody. Set a password (requirepass, or an ACL rule for the default user), or, if no stranger can "
    "reach this port, set protected-mode to no."
)


def is_local(client: Client) -> bool:
    # A proxy on this machine brings strangers in from loopback.
    if client.has(Mark.EXTERNAL):
        return False
    host, _, port = client.address.rpartition(":")
    # A Unix socket's port is 0.
    return host in ("127.0.0.1", "[::1]") or port == "0"


def is_enabled(settings: Settings, option: Option[str], client: Client) -> bool:
    """What one of the `enable-*` options says of this client."""
    return settings[option] == "yes" or (settings[option] == "local" and is_local(client))


def enforce_protected_mode(settings: Settings, users: Directory, client: Client) -> None:
    if settings[PROTECTED_MODE] and users.default.profile.nopass and not is_local(client):
        raise CommandError(_DENIED_FROM_OUTSIDE if client.has(Mark.EXTERNAL) else _DENIED)


def guard_debug(settings: Settings, client: Client, command: Command, _args: list[bytes]) -> None:
    if command.name.partition("|")[0] == "debug" and not is_enabled(settings, ENABLE_DEBUG_COMMAND, client):
        raise CommandError(
            'ERR DEBUG command not allowed. If the enable-debug-command option is set to "local", '
            "you can run it from a local connection, otherwise you need to set this option "
            "in the configuration file, and then restart the server."
        )
