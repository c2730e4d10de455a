"""Puts a client's command to its user's rules."""

from collections.abc import Sequence

from slotkeeper_node.acl.directory import User
from slotkeeper_node.acl.selector import READ, WRITE, Denial, Request, Selector
from slotkeeper_node.config.glob import Matcher
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.flags import Flag, Mark

_WRITING = frozenset(("insert", "update", "delete"))
_RESTRICTED = int(Mark.RESTRICTED)
_PUBSUB = int(Flag.PUBSUB)
_NO_AUTH = int(Flag.NO_AUTH)


def find_denial(user: User | None, command: Command, args: list[bytes]) -> Denial | None:
    """None if the user may run it. A client with no user, such as a primary's link, may run anything."""
    if user is None or _plainly_allowed(user.profile.root, command, args) or command.has(_NO_AUTH):
        return None
    return user.profile.check(_request(user, command, args))


def may_read_every_key(client: Client) -> bool:
    """For a running command whose keys cannot be known beforehand, as with SORT's BY and GET."""
    if not client.has(Mark.RESTRICTED) or client.command is None:
        return True
    request = _request(client.user, client.command, client.args)
    selectors = client.user.profile.selectors
    return any(selector.reads_every_key() and not selector.check(request) for selector in selectors)


def lend_identity(caller: Client, deputy: Client) -> None:
    """Lets a script's client do just what its caller may."""
    deputy.user = caller.user
    deputy.mark(_RESTRICTED, caller.has(_RESTRICTED))


def _plainly_allowed(root: Selector, command: Command, args: list[bytes]) -> bool:
    """Settles most requests without working out how each key is used."""
    if command.name not in root.commands or command.has(_PUBSUB):
        return False
    if not root.all_keys:
        for key in command.keys(args):
            if not _matches_any(root.full_access, key):
                return False
    return True


def _matches_any(matchers: list[Matcher], key: bytes) -> bool:
    for each in matchers:  # noqa: SIM110 (a generator would take as long as the rest of the check)
        if each.matches(key):
            return True
    return False


def _request(user: User, command: Command, args: list[bytes]) -> Request:
    channels: Sequence[bytes] = ()
    patterns: Sequence[bytes] = ()
    keys = []
    match command.name:
        case "publish" | "spublish":
            channels = args[1:2]
        case "subscribe" | "ssubscribe":
            channels = args[1:]
        case "psubscribe":
            patterns = args[1:]
        case _ if not all(selector.all_keys for selector in user.profile.selectors):
            keys = [
                (args[use.position], READ * ("access" in use.flags) | WRITE * bool(use.flags & _WRITING))
                for use in command.declaration.key_uses(args)
                if "not_key" not in use.flags
            ]
    return Request(command.name, args[1] if len(args) > 1 else None, keys, channels, patterns)
