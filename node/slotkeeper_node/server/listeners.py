"""Listening sockets, which follow changes to `bind` and to their port."""

import asyncio
import errno
import socket
import ssl
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

from slotkeeper_node.config.option import ConfigError
from slotkeeper_node.config.options.network import BIND, TCP_BACKLOG
from slotkeeper_node.config.settings import Settings

_WILDCARDS = {"*": "0.0.0.0", "::*": "::"}
_NO_SUCH_ADDRESS = (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT, errno.EPROTONOSUPPORT)
_ADVICE = {
    errno.EADDRINUSE: "Stop what uses it, or choose another port.",
    errno.EADDRNOTAVAIL: "Bind this machine's addresses, or put `-` before one that may be missing.",
    errno.EACCES: "Choose a port from 1024 up.",
}


class Listener:
    """One service on one port, at every `bind` address. Failing to bind raises ConfigError."""

    def __init__(self, settings: Settings, factory: Callable[[], asyncio.Protocol]) -> None:
        self._settings = settings
        self._factory = factory
        self._port = 0
        self._tls: ssl.SSLContext | None = None
        self._open = ExitStack()
        self._bound: tuple[object, ...] = ()
        settings.watch(BIND, lambda _: self.listen(self._port, self._tls) if self._port else None)

    def listen(self, port: int, tls: ssl.SSLContext | None = None) -> None:
        """Moves to this port. 0 is none."""
        self._port, self._tls = port, tls
        wanted = (self._settings[BIND], port, tls)
        if wanted != self._bound:
            self.close()
            for bound in _bind_all(self._settings[BIND] if port else (), port):
                self._serve(bound)
            self._bound = wanted

    def listen_unix(self, path: Path, mode: int) -> None:
        bound = socket.socket(socket.AF_UNIX)
        try:
            if path.is_socket():
                path.unlink()
            bound.bind(str(path))
            if mode:
                path.chmod(mode)
        except OSError as error:
            bound.close()
            raise ConfigError(
                f"Could not listen on the Unix socket {path}: {error.strerror or error}"
            ) from None
        self._open.callback(path.absolute().unlink, missing_ok=True)
        self._serve(bound)

    def close(self) -> None:
        self._open.close()
        self._bound = ()

    def _serve(self, bound: socket.socket) -> None:
        backlog = self._settings[TCP_BACKLOG]
        bound.listen(backlog)

        async def start() -> asyncio.Server:
            loop = asyncio.get_running_loop()
            return await loop.create_server(self._factory, sock=bound, backlog=backlog, ssl=self._tls)

        def stop() -> None:
            if starting.cancel():
                bound.close()
            else:
                starting.result().close()

        starting = asyncio.create_task(start())
        self._open.callback(stop)


def _bind_all(addresses: Sequence[str], port: int) -> list[socket.socket]:
    with ExitStack() as undo:
        sockets = []
        for address in addresses:
            host = address.removeprefix("-")
            try:
                sockets.append(undo.enter_context(_bind(_WILDCARDS.get(host, host), port)))
            except OSError as error:
                if address == host or error.errno not in _NO_SUCH_ADDRESS:
                    raise ConfigError(f"Could not listen on {host}:{port}: {_reason(error)}") from None
        undo.pop_all()
    return sockets


def _bind(host: str, port: int) -> socket.socket:
    return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)


def _reason(error: OSError) -> str:
    reason = (error.strerror or str(error)).partition(" (while attempting")[0]
    return f"{reason}. {_ADVICE[error.errno]}" if error.errno in _ADVICE else reason
