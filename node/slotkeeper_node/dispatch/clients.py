"""The connected clients, and the limits on how many there are, how long they idle and what they hoard."""

import logging
import socket
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from slotkeeper_node.config.options.memory import MAXMEMORY, MAXMEMORY_CLIENTS
from slotkeeper_node.config.options.network import (
    CLIENT_OUTPUT_BUFFER_LIMIT,
    CLIENT_QUERY_BUFFER_LIMIT,
    MAXCLIENTS,
    PROTO_MAX_BULK_LEN,
    TCP_KEEPALIVE,
    TIMEOUT,
)
from slotkeeper_node.config.options.replication import REPL_BACKLOG_SIZE
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.connection import Connection, Intake
from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.dispatch.flags import Mark
from slotkeeper_node.dispatch.outbox import Outbox
from slotkeeper_node.host import HOST
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.store.database import Database

log = logging.getLogger(__name__)

_NEVER_IDLE = int(Mark.REPLICA | Mark.SUBSCRIBED | Mark.MONITOR)
_NEVER_EVICTED = int(Mark.REPLICA | Mark.NO_EVICT)
_KEEPALIVE_PROBES = 3


class Clients:
    def __init__(
        self, settings: Settings, dispatcher: Dispatcher, outbox: Outbox, first_db: Database
    ) -> None:
        self._settings = settings
        self._dispatcher = dispatcher
        self._outbox = outbox
        self._first_db = first_db
        self._by_id: dict[int, Client] = {}
        self._over_soft_limit_since: dict[Client, float] = {}
        self._last_buffered: dict[Client, tuple[int, int]] = {}
        self.on_connect: list[Callable[[Connection], None]] = []
        """Each may turn the connection away by raising CommandError."""
        self.accepted = self.rejected = self.evicted = self.output_overflows = 0
        self.intake = Intake(self._opened)
        outbox.on_backlog = self._check_output
        settings.watch(PROTO_MAX_BULK_LEN, lambda size: setattr(self.intake, "max_bulk_length", size))
        settings.watch(
            CLIENT_QUERY_BUFFER_LIMIT, lambda size: setattr(self.intake, "query_buffer_limit", size)
        )

    def __len__(self) -> int:
        return len(self._by_id)

    def __iter__(self) -> Iterator[Client]:
        """Safe to close clients while iterating."""
        return iter(list(self._by_id.values()))

    def get(self, client_id: int) -> Client | None:
        return self._by_id.get(client_id)

    def connections(self) -> list[Connection]:
        return [client for client in self._by_id.values() if isinstance(client, Connection)]

    def new_connection(self) -> Connection:
        """The protocol factory of every listener but that of `external-port`."""
        return Connection(self._dispatcher, self._outbox, self.intake, self._first_db)

    def new_external_connection(self) -> Connection:
        connection = self.new_connection()
        connection.mark(Mark.EXTERNAL)
        return connection

    def add(self, client: Client) -> None:
        """Lists a client until it closes."""
        self._by_id[client.id] = client
        client.on_close(self._closed)

    def sweep(self) -> None:
        """Applies the limits that depend on time, or on all clients together."""
        for connection in self.connections():
            if connection in self._over_soft_limit_since:
                self._check_output(connection)
        if timeout := self._settings[TIMEOUT]:
            self._close_idle(timeout)
        if allowance := self._settings[MAXMEMORY_CLIENTS]:
            self._evict(allowance if allowance > 0 else self._settings[MAXMEMORY] * -allowance // 100)

    def _opened(self, connection: Connection) -> None:
        transport = connection.transport
        connection.local_address = _format_address(transport.get_extra_info("sockname"))
        connection.address = _format_address(
            transport.get_extra_info("peername") or transport.get_extra_info("sockname")
        )
        try:
            if len(self) >= self._settings[MAXCLIENTS]:
                raise CommandError("ERR max number of clients reached")
            for greet in self.on_connect:
                greet(connection)
        except CommandError as error:
            self.rejected += 1
            connection.refuse(error)
            return
        if interval := self._settings[TCP_KEEPALIVE]:
            keep_alive(transport.get_extra_info("socket"), interval)
        self.accepted += 1
        self.add(connection)

    def _closed(self, client: Client) -> None:
        del self._by_id[client.id]
        self._over_soft_limit_since.pop(client, None)
        self._last_buffered.pop(client, None)

    def _check_output(self, connection: Connection) -> None:
        limit = self._settings[CLIENT_OUTPUT_BUFFER_LIMIT][_limit_class(connection)]
        if limit.hard and connection.has(Mark.REPLICA):
            # A partial resync may send the whole backlog at once.
            limit = limit._replace(hard=max(limit.hard, self._settings[REPL_BACKLOG_SIZE]))
        size = connection.output_size
        too_long = False
        if limit.soft and size >= limit.soft:
            since = self._over_soft_limit_since.setdefault(connection, HOST.clock.monotonic())
            too_long = HOST.clock.monotonic() - since > limit.soft_seconds
        else:
            self._over_soft_limit_since.pop(connection, None)
        if too_long or (limit.hard and size >= limit.hard):
            self.output_overflows += not connection.closed
            _close(connection, "for overcoming of output buffer limits")

    def _close_idle(self, seconds: int) -> None:
        now = HOST.clock.time_ns() // 1_000_000
        for connection in self.connections():
            # One that is queueing a transaction, or moving a large value slowly, runs no command.
            buffered = connection.input_size, connection.output_size
            if buffered != self._last_buffered.get(connection, (0, 0)):
                self._last_buffered[connection], connection.last_active = buffered, now
            is_idle = now - connection.last_active > seconds * 1000
            if is_idle and not (connection.has(_NEVER_IDLE) or connection.suspension):
                log.debug("Closing idle client id=%d", connection.id)
                connection.close()

    def _evict(self, allowance: int) -> None:
        sizes = {
            connection: connection.input_size + connection.output_size
            for connection in self.connections()
            if not connection.has(_NEVER_EVICTED)
        }
        excess = sum(sizes.values()) - allowance
        for connection in sorted(sizes, key=sizes.__getitem__, reverse=True):
            if excess <= 0 or not allowance:
                break
            excess -= sizes[connection]
            self.evicted += 1
            _close(connection, "to keep clients within maxmemory-clients")


def _limit_class(client: Client) -> str:
    if client.has(Mark.REPLICA):
        return "replica"
    return "pubsub" if client.has(Mark.SUBSCRIBED) else "normal"


def _close(connection: Connection, reason: str) -> None:
    log.warning("Client id=%d addr=%s closed %s.", connection.id, connection.address, reason)
    connection.close()


def _format_address(address: Any) -> str:
    if not isinstance(address, tuple):
        return f"{address}:0"
    host, port = address[:2]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def keep_alive(connection: socket.socket, interval: int) -> None:
    # A Unix socket has none of these options, and macOS lacks some.
    with suppress(OSError, AttributeError):
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, interval)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPINTVL, max(interval // _KEEPALIVE_PROBES, 1))
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPCNT, _KEEPALIVE_PROBES)
