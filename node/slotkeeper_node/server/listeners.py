"""Listening sockets, which follow changes to `bind` and to their port."""

import asyncio
import errno
import ssl
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from slotkeeper_node.config.option import ConfigError
from slotkeeper_node.config.options.network import BIND, TCP_BACKLOG
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.host import HOST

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
            with ExitStack() as opened:
                for address in self._settings[BIND] if port else ():
                    self._listen_at(address, opened)
                self._open = opened.pop_all()
            self._bound = wanted

    def listen_unix(self, path: Path, mode: int) -> None:
        try:
            stop = HOST.network.listen_unix(path, mode, self._factory, backlog=self._settings[TCP_BACKLOG])
        except OSError as error:
            raise ConfigError(
                f"Could not listen on the Unix socket {path}: {error.strerror or error}"
            ) from None
        self._open.callback(stop)

    def close(self) -> None:
        self._open.close()
        self._bound = ()

    def _listen_at(self, address: str, opened: ExitStack) -> None:
        host, backlog = address.removeprefix("-"), self._settings[TCP_BACKLOG]
        try:
            ip = _WILDCARDS.get(host, host)
            opened.callback(
                HOST.network.listen(ip, self._port, self._factory, backlog=backlog, tls=self._tls)
            )
        except OSError as error:
            if address == host or error.errno not in _NO_SUCH_ADDRESS:
                raise ConfigError(f"Could not listen on {host}:{self._port}: {_reason(error)}") from None


def _reason(error: OSError) -> str:
    reason = (error.strerror or str(error)).partition(" (while attempting")[0]
    return f"{reason}. {_ADVICE[error.errno]}" if error.errno in _ADVICE else reason
