"""DEBUG. Each part of the node adds the subcommands that it can serve."""

import inspect
import logging
from collections.abc import Awaitable, Callable
from typing import Any

from slotkeeper_node.commands.arguments import parse_bounded
from slotkeeper_node.commands.collection.arguments import parse_count
from slotkeeper_node.commands.info import lru_clock
from slotkeeper_node.commands.keys import encoding_of
from slotkeeper_node.commands.subcommands import bad_subcommand
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.host import HOST
from slotkeeper_node.persistence.payload import stored_size
from slotkeeper_node.persistence.records import stored_value
from slotkeeper_node.protocol.errors import NO_SUCH_KEY, CommandError, as_text
from slotkeeper_node.protocol.numbers import parse_float, parse_integer
from slotkeeper_node.protocol.replies import OK, Attributed, BigNumber, Members, Push, Reply, Verbatim

log = logging.getLogger(__name__)

# What client libraries' own tests expect of DEBUG PROTOCOL.
_SAMPLE_REPLIES: dict[bytes, Reply] = {
    b"string": b"Hello World",
    b"integer": 12345,
    b"double": 3.141,
    b"bignum": BigNumber(b"1234567999999999999999999999999999999"),
    b"null": None,
    b"array": [0, 1, 2],
    b"set": Members([0, 1, 2]),
    b"map": {0: False, 1: True, 2: False},
    b"attrib": Attributed({b"key-popularity": [b"key:123", 90]}, b"Some real reply following the attribute"),
    b"push": b"Some real reply following the push reply",
    b"verbatim": Verbatim(b"This is a verbatim\nstring"),
    b"true": True,
    b"false": False,
}


class Debug:
    def __init__(self) -> None:
        self._subcommands: dict[str, Callable[..., Any]] = {}
        self.add("help", self._help)

    def add(self, name: str, handler: Callable[..., Any]) -> None:
        """The handler is written like a command's. Its docstring's first line is shown by DEBUG HELP."""
        self._subcommands[name] = handler

    @command("admin noscript loading stale protected")
    def debug(self, client: Client, subcommand: bytes, *args: bytes) -> Reply | Awaitable[Reply]:
        """Offers tools for testing the node."""
        try:
            handler = self._subcommands[as_text(subcommand).lower()]
            inspect.signature(handler).bind(client, *args)
        except (KeyError, TypeError):
            raise bad_subcommand(client.args) from None
        reply: Reply | Awaitable[Reply] = handler(client, *args)
        return reply

    def _help(self, client: Client) -> Reply:
        """Lists the subcommands."""
        lines = ["DEBUG <subcommand> [<arg> [value] [opt] ...]. Subcommands are:"]
        for name, handler in sorted(self._subcommands.items()):
            lines += [name.upper(), "    " + (handler.__doc__ or "").partition("\n")[0]]
        return lines


def add_core_subcommands(debug: Debug, set_active_expire: Callable[[bool], None]) -> None:
    def active_expire(client: Client, enabled: bytes) -> Reply:
        """Turns the background removal of expired keys on or off."""
        set_active_expire(parse_integer(enabled) != 0)
        return OK

    debug.add("set-active-expire", active_expire)
    for handler in (_sleep, _populate, _object, _protocol, _error, _log):
        debug.add(handler.__name__.lstrip("_"), handler)


def _sleep(client: Client, seconds: bytes) -> Reply:
    """Stops the whole node for some seconds."""
    HOST.clock.sleep(min(max(parse_float(seconds), 0), 86_400))
    return OK


def _populate(client: Client, count: bytes, prefix: bytes = b"key", size: bytes = b"0") -> Reply:
    """Creates numbered string keys, here only: replicas and the log do not get them."""
    total = parse_count(count)
    length = parse_bounded(size, 0, 2**29, "ERR value is out of range, must be positive")
    for number in range(total):
        key, value = b"%b:%d" % (prefix, number), b"value:%d" % number
        if key not in client.db:
            client.db.set(key, value.ljust(length, b"\0")[:length] if length else value)
            client.journal.changed(client.db, key, None, 0)
    return OK


def _object(client: Client, key: bytes) -> Reply:
    """Describes how a key is stored, even one that has expired and awaits deletion."""
    if (value := stored_value(client.db, key)) is None:
        raise CommandError(NO_SUCH_KEY)
    idle = client.db.idle_time(key)
    return (
        f"Value at:0x0 refcount:1 encoding:{encoding_of(value)} serializedlength:{stored_size(value)}"
        f" lru:{lru_clock((client.now - idle) / 1000)} lru_seconds_idle:{idle // 1000}"
        f" memory:{client.db.memory_usage(key)}"
    )


def _protocol(client: Client, kind: bytes) -> Reply:
    """Answers with a sample of one reply type."""
    if kind.lower() not in _SAMPLE_REPLIES:
        names = "|".join(map(as_text, _SAMPLE_REPLIES))
        raise CommandError(f"ERR Wrong protocol type name. Please use one of the following: {names}")
    if kind.lower() == b"push":
        if client.protocol == 2:
            raise CommandError("ERR RESP2 is not supported by this command")
        client.push(Push([b"server-cpu-usage", 42]))
    return _SAMPLE_REPLIES[kind.lower()]


def _error(client: Client, message: bytes) -> Reply:
    """Answers with this error."""
    return CommandError(as_text(message))


def _log(client: Client, message: bytes) -> Reply:
    """Writes a line to the log."""
    log.warning("DEBUG LOG: %r", as_text(message))
    return OK
