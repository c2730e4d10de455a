"""AUTH, HELLO and RESET: who a connection is, and how it starts afresh."""

from collections.abc import Callable, Sequence

from slotkeeper_node import REDIS_VERSION
from slotkeeper_node.acl.control import AccessControl
from slotkeeper_node.acl.directory import DEFAULT
from slotkeeper_node.commands.client import checked_label
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.flags import Mark, Origin
from slotkeeper_node.protocol.errors import SYNTAX, CommandError, as_text
from slotkeeper_node.protocol.numbers import parse_integer
from slotkeeper_node.protocol.replies import OK, Reply
from slotkeeper_node.store.database import Database

_TRAITS = "noscript loading stale fast no_auth allow_busy @connection"


class LoginCommands:
    def __init__(
        self,
        access: AccessControl,
        mode: str,
        first_db: Database,
        on_reset: Sequence[Callable[[Client], None]],
    ) -> None:
        self._access = access
        self._mode = mode
        self._first_db = first_db
        self._on_reset = on_reset

    @command(f"{_TRAITS} sentinel")
    def auth(self, client: Client, username_or_password: bytes, *password: bytes) -> Reply:
        """Logs in, as the default user unless a name comes first."""
        if len(password) > 1:
            raise CommandError(SYNTAX)
        if password:
            self._access.log_in(client, username_or_password, password[0])
        elif self._access.users.default.profile.nopass:
            raise CommandError(
                "ERR AUTH <password> called without any password configured for the default user. "
                "Are you sure your configuration is correct?"
            )
        else:
            self._access.log_in(client, DEFAULT, username_or_password)
        return OK

    @command(f"{_TRAITS} sentinel")
    def hello(self, client: Client, protocol: bytes | None = None, *options: bytes) -> Reply:
        """Chooses RESP2 or RESP3, optionally logging in and naming the connection."""
        version = client.protocol
        if protocol is not None:
            version = parse_integer(protocol, "ERR Protocol version is not an integer or out of range")
        if version not in (2, 3):
            raise CommandError("NOPROTO unsupported protocol version")
        login, name = _parse_hello_options(options)
        if login:
            self._access.log_in(client, *login)
        if client.has(Mark.UNAUTHENTICATED):
            raise CommandError(
                "NOAUTH HELLO must be called with the client already authenticated, otherwise the "
                "HELLO AUTH <user> <pass> option can be used to authenticate the client and select the "
                "RESP protocol version at the same time"
            )
        client.protocol, client.name = version, client.name if name is None else name
        role = {b"role": b"replica" if client.db.access.following else b"master"}
        return {
            b"server": b"redis",
            b"version": REDIS_VERSION.encode(),
            b"proto": version,
            b"id": client.id,
            b"mode": self._mode.encode(),
            **({} if self._mode == "sentinel" else role),
            b"modules": [],
        }

    @command(f"{_TRAITS} unqueued")
    def reset(self, client: Client) -> Reply:
        """Returns the connection to the state of a new one."""
        if client.has(Mark.REPLICA) or client.origin is not Origin.NETWORK:
            raise CommandError("ERR can only reset normal client connections")
        for undo in self._on_reset:
            undo(client)
        client.transaction = None
        client.db, client.protocol, client.name = self._first_db, 2, b""
        client.silent, client.replies_to_skip = False, 0
        client.mark(Mark.ASKING | Mark.READONLY | Mark.NO_EVICT | Mark.NO_TOUCH, False)
        self._access.welcome(client)
        return "RESET"


def _parse_hello_options(options: Sequence[bytes]) -> tuple[tuple[bytes, bytes] | None, bytes | None]:
    """The user's name and password, and the connection's name."""
    login, label, place = None, None, 0
    while place < len(options):
        match options[place].lower(), options[place + 1 : place + 3]:
            case b"auth", (username, password):
                login, place = (username, password), place + 3
            case b"setname", (name, *_):
                label, place = checked_label(name), place + 2
            case _:
                raise CommandError(f"ERR Syntax error in HELLO option '{as_text(options[place])}'")
    return login, label
