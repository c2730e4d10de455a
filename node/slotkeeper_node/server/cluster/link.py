"""One bus connection."""

import asyncio
from collections import deque
from typing import Protocol, cast

from slotkeeper_node.cluster.codec import MalformedPacketError
from slotkeeper_node.cluster.framing import Framing
from slotkeeper_node.cluster.member import Link


class Listener(Protocol):
    def opened(self, connection: "Connection") -> None: ...

    def received(self, connection: "Connection", packet: bytes) -> None: ...

    def rejected(self, connection: "Connection", reason: str) -> None: ...

    def lost(self, connection: "Connection") -> None: ...


class Connection(asyncio.Protocol):
    """Publications queue here while the peer is slow, so that heartbeats and votes can overtake them."""

    link: Link

    def __init__(self, listener: Listener, framing: Framing) -> None:
        self.framing = framing
        self._listener = listener
        self._transport: asyncio.Transport | None = None
        self._publications: deque[bytes] = deque()
        self._queued_size = 0
        self._congested = False
        self._opened = False
        self.closed = False

    def ip_of(self, end: str) -> str:
        """`end` is "peername" or "sockname"."""
        address = self._transport.get_extra_info(end) if self._transport else None
        return str(address[0]).removeprefix("::ffff:") if address else ""

    @property
    def unsent(self) -> int:
        buffered = self._transport.get_write_buffer_size() if self._transport and not self.closed else 0
        return self._queued_size + buffered

    def send(self, packet: bytes) -> None:
        if self._transport and not self._transport.is_closing():
            self._transport.write(self.framing.wrap(packet))

    def send_behind(self, packet: bytes) -> None:
        if self._congested:
            self._publications.append(packet)
            self._queued_size += len(packet)
        else:
            self.send(packet)

    def close(self) -> None:
        self.closed = True
        self._publications.clear()
        if self._transport:
            self._transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        if self.closed:
            self.close()
            return
        if opening := self.framing.opening():
            self._transport.write(opening)
        self._open_if_ready()

    def _open_if_ready(self) -> None:
        if not self._opened and self.framing.ready:
            self._opened = True
            self._listener.opened(self)

    def data_received(self, data: bytes) -> None:
        try:
            for packet in self.framing.feed(data):
                self._open_if_ready()
                if self.closed:
                    return
                self._listener.received(self, packet)
        except MalformedPacketError as error:
            self._listener.rejected(self, str(error))
        else:
            self._open_if_ready()

    def pause_writing(self) -> None:
        self._congested = True

    def resume_writing(self) -> None:
        self._congested = False
        while self._publications and not self._congested:
            packet = self._publications.popleft()
            self._queued_size -= len(packet)
            self.send(packet)

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed = True
        self._listener.lost(self)
