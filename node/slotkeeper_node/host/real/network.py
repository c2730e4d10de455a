"""The operating system's listening sockets."""

import asyncio
import socket
import ssl
from collections.abc import Callable
from pathlib import Path

from slotkeeper_node.host.interface import ProtocolFactory


class RealNetwork:
    def listen(
        self, ip: str, port: int, factory: ProtocolFactory, *, backlog: int, tls: ssl.SSLContext | None
    ) -> Callable[[], None]:
        bound = socket.create_server((ip, port), family=socket.AF_INET6 if ":" in ip else socket.AF_INET)
        return _serve(bound, factory, backlog, tls)

    def listen_unix(
        self, path: Path, mode: int, factory: ProtocolFactory, *, backlog: int
    ) -> Callable[[], None]:
        bound = socket.socket(socket.AF_UNIX)
        try:
            if path.is_socket():
                path.unlink()
            bound.bind(str(path))
            if mode:
                path.chmod(mode)
        except OSError:
            bound.close()
            raise
        stop_serving, name = _serve(bound, factory, backlog, None), path.absolute()

        def stop() -> None:
            stop_serving()
            name.unlink(missing_ok=True)

        return stop


def _serve(
    bound: socket.socket, factory: ProtocolFactory, backlog: int, tls: ssl.SSLContext | None
) -> Callable[[], None]:
    bound.listen(backlog)

    async def start() -> asyncio.Server:
        return await asyncio.get_running_loop().create_server(factory, sock=bound, backlog=backlog, ssl=tls)

    def stop() -> None:
        if starting.cancel():
            bound.close()
        else:
            starting.result().close()

    starting = asyncio.create_task(start())
    return stop
