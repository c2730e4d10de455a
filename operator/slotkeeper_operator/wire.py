"""The operator's connections to the nodes of one cluster."""

import asyncio
import contextlib
import socket
import ssl
import tempfile
from collections.abc import Awaitable, Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from slotkeeper_operator.members import Address
from slotkeeper_operator.resp import Command as Command
from slotkeeper_operator.resp import ErrorReply, ProtocolError, Replies, pack
from slotkeeper_operator.spec.credentials import OPERATOR_USER, Certificate
from slotkeeper_operator.spec.settings import Settings

TIMEOUT = 10.0
# A long wait is for a busy node, whose kernel still answers. One whose kernel takes nothing for TIMEOUT is
# given up on: its machine is dead, or a large request has filled its buffer and is made again.
_PROBING = {"TCP_KEEPIDLE": 4, "TCP_KEEPINTVL": 2, "TCP_KEEPCNT": 3, "TCP_USER_TIMEOUT": int(TIMEOUT * 1000)}
_CERTIFICATES_KEPT = 3
_READ_SIZE = 256 * 1024
# A key's name is at most 512 MiB long.
_LONGEST_REPLY = 1024**3


class NodeError(Exception):
    """A node did not do what it was asked."""


class UnreachableError(NodeError):
    """No answer came, so the command may or may not have run."""


class RefusedError(NodeError):
    """The node answered with an error."""


@dataclass
class Connection:
    address: Address
    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter
    #: Of the process at its other end, once that has been asked.
    run_id: str = ""

    @property
    def is_open(self) -> bool:
        return not (self.reader.at_eof() or self.writer.is_closing())

    async def exchange(self, commands: Sequence[Command]) -> list[Any]:
        self.writer.write(pack(commands))
        stream, size, replies = Replies(), 0, list[Any]()
        while len(replies) < len(commands):
            if not (data := await self.reader.read(_READ_SIZE)):
                raise ConnectionError("it closed the connection")
            if (size := size + len(data)) > _LONGEST_REPLY:
                raise ProtocolError("its reply is too long")
            replies += stream.after(data)
        return [
            RefusedError(reply.message.removeprefix("ERR ")) if isinstance(reply, ErrorReply) else reply
            for reply in replies[: len(commands)]
        ]

    async def attempt(self, commands: Sequence[Command], *, timeout: float = TIMEOUT) -> list[Any]:
        """As the wire's. After an UnreachableError the connection is of no use."""
        with _reaching(self.address, timeout):
            async with asyncio.timeout(timeout):
                return await self.exchange(commands)

    async def pipeline(self, commands: Sequence[Command]) -> list[Any]:
        return _without_refusals(await self.attempt(commands))

    async def expect(self, run_id: str | None) -> None:
        """Raises UnreachableError if it leads to another process than that."""
        if run_id and not self.run_id:
            (info,) = _without_refusals(await self.exchange([("INFO", "server")]))
            self.run_id = info.decode(errors="replace").partition("\nrun_id:")[2].partition("\r")[0]
        if run_id and run_id != self.run_id:
            raise UnreachableError(f"another process has started at {self.address}")

    def close(self) -> None:
        self.writer.transport.abort()


class Wire:
    """Keeps logged-in connections: to each address, as many as were ever in use at once."""

    def __init__(self) -> None:
        self._idle: dict[Address, list[Connection]] = {}
        self._passwords: list[str] = []
        self._accepted: dict[Address, str] = {}
        self._certificates: list[Certificate] = []
        #: What to show a node, in the order of trying. None stands for no certificate.
        self._identities: list[Certificate | None] = [None]
        self._run_ids: Mapping[Address, str] = {}

    def use(self, settings: Settings) -> None:
        """Takes the credentials for connections made from now on."""
        wanted = settings.credentials.derived(OPERATOR_USER)
        # Nodes go on with the old password and certificate until the operator has reached them.
        self._passwords = list(dict.fromkeys([*wanted, *self._accepted.values()]))
        known = dict.fromkeys([*settings.credentials.certificates, *self._certificates])
        self._certificates = list(known)[:_CERTIFICATES_KEPT]
        # A node that demands none still refuses one that is not made for clients.
        demanded = settings.live_options.get("tls-auth-clients") == "yes"
        self._identities = [*self._certificates, None] if demanded else [None, *self._certificates]

    @contextlib.contextmanager
    def confined_to(self, run_ids: Mapping[Address, str]) -> Iterator[None]:
        """It talks only to these processes: what was meant for one could harm the next at its address."""
        earlier, self._run_ids = self._run_ids, run_ids
        try:
            yield
        finally:
            self._run_ids = earlier

    def password(self, address: Address) -> str:
        """The operator's password as the node at this address last accepted it."""
        return self._accepted.get(address, self._passwords[0])

    async def call(self, address: Address, *command: str | bytes | int, timeout: float = TIMEOUT) -> Any:
        return (await self.pipeline(address, [command], timeout=timeout))[0]

    async def pipeline(
        self, address: Address, commands: Sequence[Command], *, timeout: float = TIMEOUT
    ) -> list[Any]:
        """Runs every command, then raises the first refusal."""
        return _without_refusals(await self.attempt(address, commands, timeout=timeout))

    async def attempt(
        self, address: Address, commands: Sequence[Command], *, timeout: float = TIMEOUT
    ) -> list[Any]:
        """Runs every command. A refusal stands in the list, as a RefusedError."""
        if not commands:
            return []
        # It goes back only after a whole exchange: an interrupted one would leave replies behind.
        idle = self._idle.setdefault(address, [])
        connection = _take_open(idle)
        try:
            async with asyncio.timeout(timeout):
                connection = connection or await self._with_any_identity(self._log_in, address)
                await connection.expect(self._run_ids.get(address))
                replies = await connection.exchange(commands)
            idle.append(connection)
            connection = None
        except (OSError, ProtocolError) as error:
            _close_all(idle)
            raise UnreachableError(_explain(error, address, timeout)) from None
        finally:
            if connection is not None:
                connection.close()
        return replies

    async def open(self, address: Address) -> Connection:
        """A logged-in connection that is the caller's own, to use and to close."""
        with _reaching(address, TIMEOUT):
            async with asyncio.timeout(TIMEOUT):
                return await self._with_any_identity(self._log_in, address)

    async def served_certificate(self, address: Address) -> bytes:
        """The certificate, in DER, that a new client of this node is shown."""
        with _reaching(address, TIMEOUT):
            async with asyncio.timeout(TIMEOUT):
                connection = await self._with_any_identity(self._connect, address)
        certificate: bytes = connection.writer.get_extra_info("ssl_object").getpeercert(binary_form=True)
        connection.close()
        return certificate

    def retain(self, addresses: Collection[Address | None]) -> None:
        """Drops all that concerns other addresses."""
        for address in self._idle.keys() - set(addresses):
            _close_all(self._idle.pop(address))
            self._accepted.pop(address, None)

    def close(self) -> None:
        self.retain(())

    async def _with_any_identity(
        self, dial: Callable[[Address, Certificate | None], Awaitable[Connection]], address: Address
    ) -> Connection:
        """Under TLS 1.3 a node refuses a certificate only after the handshake, and may just hang up."""
        failures = []
        for identity in self._identities:
            try:
                return await dial(address, identity)
            except (ConnectionRefusedError, ssl.SSLCertVerificationError):
                raise
            except (ConnectionError, ssl.SSLError) as error:
                failures.append(error)
        raise failures[0]

    async def _log_in(self, address: Address, identity: Certificate | None) -> Connection:
        connection = await self._connect(address, identity)
        try:
            for password in self._passwords:
                (reply,) = await connection.exchange([("AUTH", OPERATOR_USER, password)])
                if not isinstance(reply, RefusedError):
                    self._accepted[address] = password
                    await connection.expect(self._run_ids.get(address))
                    return connection
                if not str(reply).startswith("WRONGPASS"):
                    raise UnreachableError(f"the node at {address} refuses the login: {reply}")
            raise UnreachableError(f"the node at {address} refuses this cluster's credentials")
        except BaseException:
            connection.close()
            raise

    async def _connect(self, address: Address, identity: Certificate | None) -> Connection:
        tls = self._tls_context(identity) if self._certificates else None
        reader, writer = await asyncio.open_connection(*address, ssl=tls, limit=_READ_SIZE)
        _probe_when_silent(writer.get_extra_info("socket"))
        return Connection(address, reader, writer)

    def _tls_context(self, identity: Certificate | None) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        for authority in {certificate.authority for certificate in self._certificates}:
            # A damaged one must not shut out the one that replaces it. Comments need not be ASCII.
            with contextlib.suppress(ssl.SSLError, ValueError):
                context.load_verify_locations(cadata=authority.encode("ascii", "ignore").decode())
        # Nodes are dialled by addresses that no certificate can name in advance.
        context.check_hostname = False
        if identity:
            # The ssl module loads a key only from a file.
            with tempfile.NamedTemporaryFile("w", prefix="slotkeeper-") as file:
                file.write(f"{identity.chain}\n{identity.key}")
                file.flush()
                context.load_cert_chain(file.name)
        return context


def _probe_when_silent(connection: socket.socket) -> None:
    # It may be closed already, and macOS lacks some of the options.
    with contextlib.suppress(OSError, AttributeError):
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _PROBING.items():
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


def _take_open(idle: list[Connection]) -> Connection | None:
    """A node closes idle connections when it restarts, or after its `timeout`. That is no failure."""
    while idle:
        if (connection := idle.pop()).is_open:
            return connection
        connection.close()
    return None


def _close_all(connections: list[Connection]) -> None:
    while connections:
        connections.pop().close()


def _without_refusals(replies: list[Any]) -> list[Any]:
    for reply in replies:
        if isinstance(reply, RefusedError):
            raise reply
    return replies


@contextlib.contextmanager
def _reaching(address: Address, timeout: float) -> Iterator[None]:
    try:
        yield
    except (OSError, ProtocolError) as error:
        raise UnreachableError(_explain(error, address, timeout)) from None


def _explain(error: Exception, address: Address, timeout: float) -> str:
    if isinstance(error, TimeoutError) and error.errno is None:
        return f"no answer from {address} in {timeout:g} s"
    if isinstance(error, ConnectionRefusedError):
        return f"nothing listens at {address}"
    return f"{address}: {str(error) or 'it closed the connection'}"
