"""Gives the Sentinel core its ticks and its sockets, and carries out what it asks for."""

import asyncio
import logging
import os
from collections.abc import Callable, Coroutine
from typing import Any, NoReturn

from slotkeeper_node.config.options.network import BIND_SOURCE_ADDR
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.clients import keep_alive
from slotkeeper_node.protocol.errors import as_bytes
from slotkeeper_node.protocol.replies import Reply
from slotkeeper_node.pubsub.broker import Broker
from slotkeeper_node.sentinel.connection import Connection
from slotkeeper_node.sentinel.core import Sentinel
from slotkeeper_node.sentinel.outbox import Close, Event, Open, RunScript, Send
from slotkeeper_node.server.peer import Peer
from slotkeeper_node.server.sentinel.resolver import Resolver
from slotkeeper_node.server.sentinel.scripts import ScriptQueue
from slotkeeper_node.server.sentinel.state_file import StateFile
from slotkeeper_node.tls import Tls

log = logging.getLogger(__name__)

# The core gives up on a connection sooner.
_CONNECT_SECONDS = 60
_KEEPALIVE_SECONDS = 15
_READ_SIZE = 4096
_SIMULATED_CRASH_STATUS = 99


class Driver:
    def __init__(
        self,
        sentinel: Sentinel,
        settings: Settings,
        resolver: Resolver,
        tls: Tls,
        pubsub: Broker,
        spawn: Callable[[Coroutine[Any, Any, None]], asyncio.Task[None]],
    ) -> None:
        self.scripts = ScriptQueue(sentinel.context.timings, self._announce)
        self.fatal_events: set[str] = set()
        """For SENTINEL SIMULATE-FAILURE."""
        self._sentinel = sentinel
        self._settings = settings
        self._resolver = resolver
        self._tls = tls
        self._pubsub = pubsub
        self._spawn = spawn
        self._file = StateFile(settings, sentinel, self._saved)
        self._tasks: dict[Connection, asyncio.Task[None]] = {}
        self._peers: dict[Connection, Peer] = {}

    async def run(self) -> None:
        while True:
            delay = self._sentinel.tick()
            self.flush()
            await asyncio.sleep(delay / 1000)

    def flush(self) -> None:
        """Carries out what the core has asked for."""
        for effect in self._sentinel.context.outbox.take():
            match effect:
                case Send(connection, words):
                    self._peers[connection].send(*words)
                case Open(connection):
                    self._tasks[connection] = self._spawn(self._serve(connection))
                case Close(connection):
                    self._tasks.pop(connection).cancel()
                    if peer := self._peers.pop(connection, None):
                        peer.close()
                case Event():
                    self._announce(effect)
                case RunScript(argv):
                    self.scripts.add(argv)
        self._file.catch_up()

    async def save(self) -> bool:
        """Flushes, and returns once the state is on disk. False if it could not be written."""
        self.flush()
        return await self._file.wait()

    async def resolve(self, host: str) -> str:
        return await self._resolver.resolve(host)

    def describe_scripts(self) -> Reply:
        return self.scripts.describe()

    def _saved(self, revision: int) -> None:
        self._sentinel.saved(revision)
        self.flush()

    def _announce(self, event: Event) -> None:
        log.log(event.level, "%s %s", event.name, " ".join(event.text.splitlines()))
        self._pubsub.publish(as_bytes(event.name), as_bytes(event.text))
        if event.name in self.fatal_events:
            log.warning("Exiting at once, as SENTINEL SIMULATE-FAILURE asked")
            os._exit(_SIMULATED_CRASH_STATUS)

    async def _serve(self, connection: Connection) -> None:
        try:
            peer = self._peers[connection] = await self._connect(*connection.address)
            connection.established(peer.local_host)
            if connection.turns_raw:
                await self._serve_raw(connection, peer)
            while True:
                self.flush()
                connection.received(await peer.read_reply())
        except OSError as error:
            log.debug("Lost the connection to %s: %s", connection.address, error)
            connection.lost()
            self.flush()

    async def _serve_raw(self, connection: Connection, peer: Peer) -> NoReturn:
        """A copy of the socket outlives the session, which with TLS could not read what follows."""
        if peer.closed:
            raise ConnectionResetError("the connection was closed")
        with peer.transport.get_extra_info("socket").dup() as raw:
            raw.setblocking(False)
            keep_alive(raw, _KEEPALIVE_SECONDS)
            while connection.awaits_reply:
                self.flush()
                connection.received(await peer.read_reply())
            self.flush()
            peer.close()
            while data := await asyncio.get_running_loop().sock_recv(raw, _READ_SIZE):
                connection.received(data)
        raise ConnectionResetError("the connection was closed")

    async def _connect(self, host: str, port: int) -> Peer:
        if not (ip := await self._resolver.resolve(host)):
            raise ConnectionError("its name does not resolve")
        source, tls = self._settings[BIND_SOURCE_ADDR], self._tls.to_primary
        peer = await Peer.connect(ip, port, timeout=_CONNECT_SECONDS, tls=tls, source=source)
        peer.timeout = None
        return peer
