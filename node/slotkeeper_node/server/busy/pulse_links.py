"""The connections on which sentinels hear that this node is busy and not dead."""

import asyncio
import socket
from typing import cast

from slotkeeper_node.config.options.general import HZ
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.connection import Connection
from slotkeeper_node.host import HOST
from slotkeeper_node.host.interface import SocketWatchdog
from slotkeeper_node.host.real.watchdog import MOST_SOCKETS
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.protocol.replies import OK, Reply
from slotkeeper_node.sentinel.messages import PULSE_LINKS, PULSE_SECTION
from slotkeeper_node.server.common_parts import CommonParts

_PERIOD = 0.2
_READ_SIZE = 4096


class PulseLinks:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._sockets: list[socket.socket] = []
        self._watchdog: SocketWatchdog | None = None

    def __len__(self) -> int:
        return len(self._sockets)

    def adopt(self, client: Client) -> Reply:
        """Ends the session, TLS included, and keeps its socket: the watchdog can only write bare bytes."""
        if not (client.may_block and isinstance(client, Connection)):
            raise CommandError("ERR only a client's own connection can carry a pulse")
        if len(self._sockets) == MOST_SOCKETS:
            self._drop(self._sockets[0])
        try:
            link = cast(socket.socket, client.transport.get_extra_info("socket")).dup()
        except OSError as error:
            raise CommandError(f"ERR cannot keep the connection: {error.strerror}") from None
        link.setblocking(False)
        client.close_after_reply()
        asyncio.get_running_loop().add_reader(link.fileno(), self._read, link)
        self._sockets.append(link)
        self._update()
        return OK

    def expect_turn(self) -> None:
        if self._watchdog:
            self._watchdog.expect_turn(1 / self._settings[HZ] + _PERIOD)

    def _read(self, link: socket.socket) -> None:
        try:
            if link.recv(_READ_SIZE):
                return
        except BlockingIOError:
            return
        except OSError:
            pass
        self._drop(link)

    def _drop(self, link: socket.socket) -> None:
        asyncio.get_running_loop().remove_reader(link.fileno())
        self._sockets.remove(link)
        self._update()
        link.close()

    def _update(self) -> None:
        watchdog = self._watchdog = self._watchdog or HOST.threads.socket_watchdog(_PERIOD)
        watchdog.signal_on([link.fileno() for link in self._sockets])
        if not self._sockets:
            watchdog.stop()
            self._watchdog = None


def install_pulse_links(parts: CommonParts) -> None:
    links = PulseLinks(parts.settings)
    parts.info.requests[PULSE_SECTION] = links.adopt
    parts.info.add("clients", lambda: {PULSE_LINKS: len(links)})
    # No chore runs during a slow script, which keeps a sentinel's PING unanswered too.
    parts.ticker.every(0, links.expect_turn)
