"""CLIENT: looking at connections, and pausing or ending them."""

import re
from collections.abc import Callable, Iterable, Sequence

from slotkeeper_node.acl.control import AccessControl
from slotkeeper_node.commands.subcommands import optional_argument
from slotkeeper_node.commands.tips import ON_EVERY_NODE
from slotkeeper_node.dispatch.blocking import Waits, parse_timeout_milliseconds
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.clients import Clients
from slotkeeper_node.dispatch.connection import Connection
from slotkeeper_node.dispatch.declaration import Container, command
from slotkeeper_node.dispatch.flags import Mark
from slotkeeper_node.dispatch.pauses import Pauses
from slotkeeper_node.monitoring.clients import ClientDescriber, client_type
from slotkeeper_node.protocol.errors import SYNTAX, CommandError, as_bytes, as_text
from slotkeeper_node.protocol.numbers import integer_or_none, parse_integer
from slotkeeper_node.protocol.replies import OK, Reply, Verbatim

CLIENT = Container(
    "client", "Inspects and controls connections.", traits="sentinel", help_traits="@connection"
)

TRAITS = "noscript loading stale sentinel @connection"
_ADMIN = f"admin {TRAITS}"
_PAUSE_PURPOSE = "CLIENT PAUSE"

_Filter = Callable[[Client], bool]


@command(TRAITS, name="client|id")
def client_id(client: Client) -> Reply:
    """Gives this connection's ID."""
    return client.id


@command(TRAITS, name="client|getname")
def get_name(client: Client) -> Reply:
    """Gives this connection's name."""
    return client.name or None


@command(TRAITS, name="client|setname", tips=ON_EVERY_NODE)
def set_name(client: Client, name: bytes) -> Reply:
    """Names this connection. An empty name removes it."""
    client.name = checked_label(name)
    return OK


@command(TRAITS, name="client|setinfo", tips=ON_EVERY_NODE)
def set_info(client: Client, attribute: bytes, value: bytes) -> Reply:
    """Records the LIB-NAME or the LIB-VER of this connection's client library."""
    if attribute.lower() not in (b"lib-name", b"lib-ver"):
        raise CommandError(f"ERR Unrecognized option '{as_text(attribute)}'")
    checked_label(value, as_text(attribute))
    if isinstance(client, Connection) and attribute.lower() == b"lib-name":
        client.library_name = value
    elif isinstance(client, Connection):
        client.library_version = value
    return OK


def checked_label(label: bytes, what: str = "Client names") -> bytes:
    """One that cannot break a line of CLIENT LIST."""
    if re.search(rb"[^!-~]", label):
        raise CommandError(f"ERR {what} cannot contain spaces, newlines or special characters.")
    return label


@command(TRAITS, name="client|reply")
def reply(client: Client, mode: bytes) -> Reply:
    """Switches replies ON or OFF, or SKIPs the next one."""
    match mode.lower():
        case b"on" | b"off" as word:
            client.silent, client.replies_to_skip = word == b"off", 0
        case b"skip":
            client.replies_to_skip = 2
        case _:
            raise CommandError(SYNTAX)
    return OK


@command(_ADMIN, name="client|no-evict")
def no_evict(client: Client, state: bytes) -> Reply:
    """Exempts this connection from maxmemory-clients: ON or OFF."""
    return _switch(client, Mark.NO_EVICT, state)


@command("noscript loading stale @connection", name="client|no-touch")
def no_touch(client: Client, state: bytes) -> Reply:
    """Keeps this connection's commands, but for TOUCH, from counting as a use of their keys: ON or OFF."""
    return _switch(client, Mark.NO_TOUCH, state)


def _switch(client: Client, mark: Mark, state: bytes) -> Reply:
    if state.lower() not in (b"on", b"off"):
        raise CommandError(SYNTAX)
    client.mark(mark, state.lower() == b"on")
    return OK


class ClientCommands:
    def __init__(
        self, clients: Clients, describe: ClientDescriber, access: AccessControl, pauses: Pauses, waits: Waits
    ) -> None:
        self._clients = clients
        self._describe = describe
        self._access = access
        self._pauses = pauses
        self._waits = waits

    @command(TRAITS, name="client|info", tips="nondeterministic_output")
    def info(self, client: Client) -> Reply:
        """Describes this connection."""
        return self._listing([client])

    @command(_ADMIN, name="client|list", tips="nondeterministic_output")
    def list_(self, _client: Client, *filters: bytes) -> Reply:
        """Describes all connections, those of a TYPE, or those with the given IDs."""
        if not filters:
            return self._listing(self._clients)
        match filters[0].lower(), filters[1:]:
            case b"type", (name,):
                return self._listing(filter(_of_type(name), self._clients))
            case b"id", (_, *_) as words:
                found = [self._clients.get(parse_integer(word, "ERR Invalid client ID")) for word in words]
                return self._listing(filter(None, found))
        raise CommandError(SYNTAX)

    @command(_ADMIN, name="client|kill", arity=-3)
    def kill(self, client: Client, *filters: bytes) -> Reply:
        """Closes the connections that match every filter: ID, TYPE, USER, ADDR, LADDR, MAXAGE and SKIPME."""
        by_address = len(filters) == 1
        tests = self._kill_filters(client, (b"addr", *filters, b"skipme", b"no") if by_address else filters)
        victims = [other for other in self._clients if all(test(other) for test in tests)]
        for victim in victims:
            self._access.hang_up(victim)
        if by_address and not victims:
            raise CommandError("ERR No such client")
        return OK if by_address else len(victims)

    @command(_ADMIN, name="client|unblock")
    def unblock(self, client: Client, client_id: bytes, *timeout_or_error: bytes) -> Reply:
        """Ends another connection's blocking command, as a TIMEOUT or with an ERROR."""
        reason = optional_argument(client, timeout_or_error)
        reason = b"timeout" if reason is None else reason.lower()
        if reason not in (b"timeout", b"error"):
            raise CommandError("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR")
        target = self._clients.get(parse_integer(client_id))
        if target is None or target not in self._waits:
            return 0
        if reason == b"error":
            self._waits.release(target, CommandError("UNBLOCKED client unblocked via CLIENT UNBLOCK"))
        else:
            self._waits.time_out(target)
        return 1

    @command(_ADMIN, name="client|pause")
    def pause(self, client: Client, milliseconds: bytes, *write_or_all: bytes) -> Reply:
        """Holds back ALL commands, or each WRITE, for a time."""
        mode = optional_argument(client, write_or_all)
        mode = b"all" if mode is None else mode.lower()
        if mode not in (b"write", b"all"):
            raise CommandError("ERR CLIENT PAUSE mode must be WRITE or ALL")
        seconds = parse_timeout_milliseconds(milliseconds) / 1000
        self._pauses.pause(_PAUSE_PURPOSE, seconds, everything=mode == b"all", for_clients=True)
        return OK

    @command(_ADMIN, name="client|unpause")
    def unpause(self, _client: Client) -> Reply:
        """Ends a CLIENT PAUSE early."""
        self._pauses.resume(_PAUSE_PURPOSE)
        return OK

    def _listing(self, clients: Iterable[Client]) -> Reply:
        return Verbatim(b"".join(self._describe(client) + b"\n" for client in clients))

    def _kill_filters(self, caller: Client, words: Sequence[bytes]) -> list[_Filter]:
        filters = {b"skipme": self._kill_filter(caller, b"skipme", b"yes")}
        for name, value in zip(words[::2], words[1::2], strict=False):
            filters[name.lower()] = self._kill_filter(caller, name.lower(), value)
        if len(words) % 2:
            raise CommandError(SYNTAX)
        return list(filters.values())

    def _kill_filter(self, caller: Client, name: bytes, value: bytes) -> _Filter:
        match name:
            case b"id":
                if (number := integer_or_none(value) or 0) < 1:
                    raise CommandError("ERR client-id should be greater than 0")
                return lambda client: client.id == number
            case b"maxage":
                if (seconds := parse_integer(value, "ERR maxage is not an integer or out of range")) < 1:
                    raise CommandError("ERR maxage should be greater than 0")
                return lambda client: caller.now - client.created >= seconds * 1000
            case b"type":
                return _of_type(value)
            case b"addr":
                return lambda client: as_bytes(client.address) == value
            case b"laddr":
                return lambda client: as_bytes(client.local_address) == value
            case b"user":
                if (user := self._access.users.get(value)) is None:
                    raise CommandError(f"ERR No such user '{as_text(value)}'")
                return lambda client: client.user is user
            case b"skipme" if value.lower() in (b"yes", b"no"):
                return lambda client: client is not caller or value.lower() == b"no"
        raise CommandError(SYNTAX)


def _of_type(name: bytes) -> _Filter:
    wanted = as_text(name.lower()).replace("slave", "replica")
    if wanted not in ("normal", "master", "replica", "pubsub"):
        raise CommandError(f"ERR Unknown client type '{as_text(name)}'")
    return lambda client: client_type(client) == wanted
