"""Opens the ports and the Unix socket on which clients connect."""

import logging
from functools import partial
from pathlib import Path

from slotkeeper_node.config.options.network import BIND, EXTERNAL_PORT, PORT, UNIXSOCKET, UNIXSOCKETPERM
from slotkeeper_node.config.options.tls import TLS_PORT
from slotkeeper_node.server.common_parts import CommonParts
from slotkeeper_node.server.listeners import Listener
from slotkeeper_node.tls import Tls

log = logging.getLogger(__name__)

_UNREACHABLE = "No client can connect: set `port` or `tls-port` with a `bind` address, or `unixsocket`"


def open_tls_port(parts: CommonParts, tls: Tls) -> None:
    listener = Listener(parts.settings, parts.clients.new_connection)
    parts.lifecycle.on_exit.callback(listener.close)
    parts.settings.watch(TLS_PORT, lambda port: listener.listen(port, tls.for_clients))


def open_external_port(parts: CommonParts, tls: Tls) -> None:
    settings, listener = parts.settings, Listener(parts.settings, parts.clients.new_external_connection)
    parts.lifecycle.on_exit.callback(listener.close)

    def listen() -> None:
        listener.listen(settings[EXTERNAL_PORT], tls.for_clients if settings[TLS_PORT] else None)

    settings.watch_all((EXTERNAL_PORT, TLS_PORT), listen)


def open_plain_ports(parts: CommonParts) -> None:
    tcp, unix = (Listener(parts.settings, parts.clients.new_connection) for _ in range(2))
    parts.lifecycle.on_exit.callback(tcp.close)
    parts.lifecycle.on_exit.callback(unix.close)
    parts.settings.watch(PORT, tcp.listen)
    ports = parts.settings[PORT], parts.settings[TLS_PORT], parts.settings[EXTERNAL_PORT]
    if path := parts.settings[UNIXSOCKET]:
        unix.listen_unix(Path(path), parts.settings[UNIXSOCKETPERM])
    elif not any(ports) or not parts.settings[BIND]:
        parts.lifecycle.on_ready.append(partial(log.warning, _UNREACHABLE))
