"""A small RESP2 client with which a node talks to other nodes."""

import asyncio
import os
import ssl
from collections.abc import Callable
from contextlib import suppress
from typing import Self, TypeAlias, cast

from slotkeeper_node.protocol.encoder import encode_request
from slotkeeper_node.protocol.errors import CommandError, as_text
from slotkeeper_node.protocol.numbers import integer_or_none

# A status is a str. An error is returned, not raised.
PeerReply: TypeAlias = "bytes | str | int | list[PeerReply] | CommandError | None"

_OK = b"+OK\r\n"
_LONGEST_LINE = 64 * 1024
_LONGEST_BULK = 64 * 1024 * 1024
_LONGEST_ARRAY = 1024 * 1024
_DEEPEST_NESTING = 8
_READ_AHEAD = 1024 * 1024


class Peer(asyncio.Protocol):
    """One connection, for one reader at a time.

    Every failure is an OSError, after which the connection is of no more use: TimeoutError once the peer has
    made no progress for `timeout` seconds, ConnectionError if it hangs up or does not speak RESP.
    """

    def __init__(self, timeout: float | None) -> None:
        self.timeout = timeout
        self.closed = False
        self.hung_up = False
        """It was the peer that closed."""
        self._input = bytearray()
        self._receiver: Callable[[bytes], object] | None = None
        self._congested = False
        self._waiters: list[asyncio.Future[None]] = []

    @classmethod
    async def connect(
        cls, host: str, port: int, *, timeout: float, tls: ssl.SSLContext | None = None, source: str = ""
    ) -> Self:
        """`source` is the local address to connect from, if it matters."""
        try:
            async with asyncio.timeout(timeout):
                _, peer = await asyncio.get_running_loop().create_connection(
                    lambda: cls(timeout), host, port, ssl=tls, local_addr=(source, 0) if source else None
                )
        except (ValueError, OverflowError) as error:
            raise ConnectionError(f"not an address: {error}") from None
        return peer

    @property
    def local_host(self) -> str:
        return str(self.transport.get_extra_info("sockname")[0])

    def send(self, *words: bytes | str | int) -> None:
        self.write(encode_request(words))

    def write(self, data: bytes | memoryview) -> None:
        if not self.closed and not self.transport.is_closing():
            self.transport.write(data)

    async def drain(self) -> None:
        """Waits until little of what was written is still unsent."""
        while self._congested or self.closed:
            unsent = 0 if self.closed else self.transport.get_write_buffer_size()
            try:
                await self._wait()
            except TimeoutError:
                if self.transport.get_write_buffer_size() >= unsent:
                    raise

    async def call(self, *words: bytes | str | int) -> PeerReply:
        self.send(*words)
        return await self.read_reply()

    def take_ok(self) -> bool:
        """Consumes the next reply if it has arrived and is OK, at a fraction of `read_reply`'s cost."""
        if taken := self._input.startswith(_OK):
            del self._input[: len(_OK)]
        return taken

    async def read_reply(self, depth: int = 0) -> PeerReply:
        line = await self.read_line()
        kind, text = line[:1], line[1:]
        if kind == b"+":
            return as_text(text)
        if kind == b"-":
            return CommandError(as_text(text))
        number = integer_or_none(text)
        if number is not None:
            if kind == b":":
                return number
            if kind in b"$*" and number == -1:
                return None
            if kind == b"$" and 0 <= number <= _LONGEST_BULK:
                return (await self._read_exactly(number + 2))[:-2]
            if kind == b"*" and 0 <= number <= _LONGEST_ARRAY and depth < _DEEPEST_NESTING:
                return [await self.read_reply(depth + 1) for _ in range(number)]
        raise ConnectionError(f"unexpected reply {line[:60]!r}")

    async def read_line(self) -> bytes:
        """The next line that is not empty: a busy primary sends bare newlines to show that it lives."""
        while True:
            end = self._input.find(b"\n", 0, _LONGEST_LINE)
            if end >= 0:
                if line := self._take(end + 1).rstrip(b"\r\n"):
                    return line
            elif len(self._input) >= _LONGEST_LINE:
                raise ConnectionError("a reply's line is too long")
            else:
                await self._wait_for_input()

    async def read_some(self, limit: int = _READ_AHEAD) -> bytes:
        while not self._input:
            await self._wait_for_input()
        return self._take(limit)

    def divert(self, receiver: Callable[[bytes], object]) -> None:
        """Hands all input, from what is already here on, to `receiver` as it arrives."""
        self._receiver = receiver
        if not self.closed:
            self.transport.resume_reading()
        if self._input:
            receiver(self._take(len(self._input)))

    async def wait_closed(self) -> None:
        while not self.closed:
            await self._next_event()

    def close(self) -> None:
        """Drops the connection and whatever is unsent."""
        self.transport.abort()
        self.closed = True
        self._wake()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self._secure = transport.get_extra_info("ssl_object") is not None
        self._descriptor: int = transport.get_extra_info("socket").fileno()

    def data_received(self, data: bytes) -> None:
        if self._receiver is not None:
            self._receiver(data)
            return
        self._input += data
        if len(self._input) > _READ_AHEAD:
            self.transport.pause_reading()
        self._wake()

    def pause_writing(self) -> None:
        self._congested = True

    def resume_writing(self) -> None:
        self._congested = False
        self._wake()

    def connection_lost(self, exc: Exception | None) -> None:
        if not self.closed:
            self.closed = self.hung_up = True
            if exc and self._receiver and not self._secure:
                self._read_rest(self._receiver)
        self._wake()

    def _read_rest(self, receiver: Callable[[bytes], object]) -> None:
        """A write that fails ends the transport, although input may still wait in the kernel."""
        with suppress(OSError):
            while data := os.read(self._descriptor, _READ_AHEAD):
                receiver(data)

    def _take(self, count: int) -> bytes:
        data = bytes(self._input[:count])
        del self._input[:count]
        return data

    async def _read_exactly(self, count: int) -> bytes:
        while len(self._input) < count:
            await self._wait_for_input()
        return self._take(count)

    async def _wait_for_input(self) -> None:
        if not self.closed:
            self.transport.resume_reading()
        await self._wait()

    async def _wait(self) -> None:
        if self.closed:
            raise ConnectionResetError("the connection was closed")
        async with asyncio.timeout(self.timeout):
            await self._next_event()

    async def _next_event(self) -> None:
        waiter = asyncio.get_running_loop().create_future()
        self._waiters.append(waiter)
        try:
            await waiter
        finally:
            self._waiters.remove(waiter)

    def _wake(self) -> None:
        for waiter in self._waiters:
            if not waiter.done():
                waiter.set_result(None)
