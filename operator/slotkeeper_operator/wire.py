"""The operator's connections to the nodes of one cluster."""

import asyncio
import contextlib
import ssl
import tempfile
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import redis.exceptions
from redis.asyncio.connection import Connection, SSLConnection

from slotkeeper_operator.members import Address
from slotkeeper_operator.spec.credentials import OPERATOR_USER
from slotkeeper_operator.spec.settings import Settings

Command = Sequence[str | bytes | int]

TIMEOUT = 10.0
_AUTHORITIES_KEPT = 3


class NodeError(Exception):
    """A node did not do what it was asked."""


class UnreachableError(NodeError):
    """No answer came, so the command may or may not have run."""


class RefusedError(NodeError):
    """The node answered with an error."""


class Wire:
    """Keeps logged-in connections: to each address, as many as were ever in use at once."""

    def __init__(self) -> None:
        self._idle: dict[Address, list[Connection]] = {}
        self._passwords: list[str] = []
        self._accepted: dict[Address, str] = {}
        self._authorities: list[str] = []
        self._client_certificate = ""
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def use(self, settings: Settings) -> None:
        """Takes the credentials for connections made from now on."""
        wanted = settings.credentials.derived(OPERATOR_USER)
        # Nodes go on with the old password and certificate until the operator has reached them.
        self._passwords = list(dict.fromkeys([*wanted, *self._accepted.values()]))
        if (certificate := settings.credentials.certificate) is None:
            return
        if certificate.authority not in self._authorities:
            self._authorities = [certificate.authority, *self._authorities][:_AUTHORITIES_KEPT]
        if settings.live_options["tls-auth-clients"] == "yes":
            self._keep_client_certificate(f"{certificate.chain}\n{certificate.key}")

    def password(self, address: Address) -> str:
        """The operator's password as the node at this address last accepted it."""
        return self._accepted.get(address, self._passwords[0])

    async def call(self, address: Address, *command: str | bytes | int, timeout: float = TIMEOUT) -> Any:
        return (await self.pipeline(address, [command], timeout=timeout))[0]

    async def pipeline(
        self, address: Address, commands: Sequence[Command], *, timeout: float = TIMEOUT
    ) -> list[Any]:
        """Runs every command, then raises the first refusal."""
        replies = await self.attempt(address, commands, timeout=timeout)
        for reply in replies:
            if isinstance(reply, RefusedError):
                raise reply
        return replies

    async def attempt(
        self, address: Address, commands: Sequence[Command], *, timeout: float = TIMEOUT
    ) -> list[Any]:
        """Runs every command. A refusal stands in the list, as a RefusedError."""
        if not commands:
            return []
        # It goes back only after a whole exchange: an interrupted one would leave replies behind.
        idle = self._idle.setdefault(address, [])
        connection = await _take_open(idle)
        try:
            async with asyncio.timeout(timeout):
                connection = connection or await self._connect(address)
                replies = await _exchange(connection, commands)
            idle.append(connection)
            connection = None
        except (TimeoutError, OSError, redis.exceptions.RedisError) as error:
            await self._hang_up(address)
            raise UnreachableError(str(error) or f"no answer from {address} in {timeout:g} s") from None
        finally:
            if connection is not None:
                await connection.disconnect(nowait=True)
        return replies

    async def served_certificate(self, address: Address) -> bytes:
        """The certificate, in DER, that a new client of this node is shown."""
        context = ssl.create_default_context(cadata="\n".join(self._authorities))
        context.check_hostname = False
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if path := self._client_certificate_path():
            context.load_cert_chain(path)
        try:
            async with asyncio.timeout(TIMEOUT):
                _, writer = await asyncio.open_connection(*address, ssl=context)
        except (TimeoutError, OSError) as error:
            raise UnreachableError(f"no TLS handshake with {address}: {error}") from None
        certificate: bytes = writer.get_extra_info("ssl_object").getpeercert(binary_form=True)
        writer.close()
        return certificate

    async def retain(self, addresses: Collection[Address | None]) -> None:
        """Drops all that concerns other addresses."""
        for address in self._idle.keys() - set(addresses):
            await self._hang_up(address)
            del self._idle[address]
            self._accepted.pop(address, None)

    async def close(self) -> None:
        await self.retain(())
        if self._folder:
            self._folder.cleanup()

    async def _hang_up(self, address: Address) -> None:
        while self._idle[address]:
            await self._idle[address].pop().disconnect(nowait=True)

    async def _connect(self, address: Address) -> Connection:
        for password in self._passwords:
            connection = self._new_connection(address, password)
            try:
                await connection.connect()  # type: ignore[no-untyped-call]
            except BaseException as error:
                await connection.disconnect(nowait=True)
                if isinstance(error, redis.exceptions.AuthenticationError):
                    continue
                raise
            self._accepted[address] = password
            return connection
        raise UnreachableError(f"the node at {address} refuses this cluster's credentials")

    def _new_connection(self, address: Address, password: str) -> Connection:
        options: dict[str, Any] = {
            **address._asdict(),
            "username": OPERATOR_USER,
            "password": password,
            "protocol": 2,
            "socket_timeout": None,
            "driver_info": None,
        }
        if not self._authorities:
            return Connection(**options)
        # Nodes are dialled by addresses that no certificate can name in advance.
        return SSLConnection(
            ssl_ca_data="\n".join(self._authorities),
            ssl_check_hostname=False,
            ssl_exclude_verify_flags=[ssl.VERIFY_X509_STRICT],
            ssl_certfile=self._client_certificate_path(),
            **options,
        )

    def _client_certificate_path(self) -> str | None:
        return f"{self._folder.name}/client.pem" if self._folder else None

    def _keep_client_certificate(self, pem: str) -> None:
        """The ssl module loads a key only from a file."""
        if pem != self._client_certificate:
            self._folder = self._folder or tempfile.TemporaryDirectory(prefix="slotkeeper-")
            Path(self._folder.name, "client.pem").write_text(pem)
            self._client_certificate = pem


async def _take_open(idle: list[Connection]) -> Connection | None:
    """A node closes idle connections when it restarts, or after its `timeout`. That is no failure."""
    while idle:
        connection = idle.pop()
        with contextlib.suppress(redis.exceptions.ConnectionError):
            if not await connection.can_read():
                return connection
        await connection.disconnect(nowait=True)
    return None


async def _exchange(connection: Connection, commands: Sequence[Command]) -> list[Any]:
    await connection.send_packed_command(connection.pack_commands(commands), check_health=False)
    replies = []
    for _ in commands:
        try:
            replies.append(await connection.read_response(disconnect_on_error=False))
        except (redis.exceptions.ResponseError, redis.exceptions.BusyLoadingError) as error:
            replies.append(RefusedError(str(error)))
    return replies
