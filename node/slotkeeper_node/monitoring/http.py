"""Just enough HTTP for a scraper and a probe: one GET per connection, with no body."""

import asyncio
from collections.abc import Callable, Mapping
from http import HTTPStatus
from typing import NamedTuple, cast

MAX_REQUEST_BYTES = 16 * 1024
MAX_CONNECTIONS = 64
TIMEOUT_SECONDS = 10


class Response(NamedTuple):
    status: HTTPStatus
    body: str = ""


class Site:
    """Call it for the protocol of each new connection."""

    def __init__(self, pages: Mapping[str, Callable[[], Response]]) -> None:
        self._pages = pages
        # Oldest first, each with the timer that will end it.
        self._connections: dict[asyncio.Transport, asyncio.TimerHandle] = {}

    def __call__(self) -> asyncio.Protocol:
        return _Exchange(self)

    def admit(self, transport: asyncio.Transport) -> None:
        # Dropping the oldest, not the newest, means that idle connections cannot lock a probe out.
        if len(self._connections) >= MAX_CONNECTIONS:
            self.drop(next(iter(self._connections)))
        self._connections[transport] = asyncio.get_running_loop().call_later(TIMEOUT_SECONDS, transport.abort)

    def drop(self, transport: asyncio.Transport) -> None:
        if timer := self._connections.pop(transport, None):
            timer.cancel()
            transport.abort()

    def answer(self, request: bytes) -> bytes:
        match request.partition(b"\n")[0].decode("latin-1").split():
            case _ if len(request) > MAX_REQUEST_BYTES:
                return _encode(Response(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE))
            case ["GET" | "HEAD" as method, target, _]:
                page = self._pages.get(target.partition("?")[0])
                response = (
                    page() if page else Response(HTTPStatus.NOT_FOUND, f"Try {' or '.join(self._pages)}\n")
                )
                return _encode(response, with_body=method == "GET")
            case [_, _, version] if version.startswith("HTTP/"):
                return _encode(Response(HTTPStatus.METHOD_NOT_ALLOWED))
            case _:
                return _encode(Response(HTTPStatus.BAD_REQUEST))


class _Exchange(asyncio.Protocol):
    def __init__(self, site: Site) -> None:
        self._site = site
        self._request = b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._site.admit(self._transport)

    def data_received(self, data: bytes) -> None:
        self._request += data
        if b"\n\r\n" in self._request or b"\n\n" in self._request or len(self._request) > MAX_REQUEST_BYTES:
            self._transport.write(self._site.answer(self._request))
            self._transport.close()

    def connection_lost(self, exc: Exception | None) -> None:
        self._site.drop(self._transport)


def _encode(response: Response, *, with_body: bool = True) -> bytes:
    body = response.body.encode("utf-8", "replace")
    head = (
        f"HTTP/1.1 {response.status.value} {response.status.phrase}\r\n"
        "Content-Type: text/plain; version=0.0.4; charset=utf-8\r\n"
        f"Content-Length: {len(body)}\r\n"
        "Allow: GET, HEAD\r\n"
        "Connection: close\r\n\r\n"
    )
    return head.encode() + (body if with_body else b"")
