"""Reads the snapshot that follows FULLRESYNC, and nothing beyond it."""

from slotkeeper_node.host import HOST
from slotkeeper_node.protocol.numbers import integer_or_none
from slotkeeper_node.server.peer import Peer

_MARKED = b"$EOF:"
_MARK_SIZE = 40
_KEEPALIVE_SECONDS = 0.5


class Download:
    def __init__(self, peer: Peer) -> None:
        self.size = -1
        """Unknown for a snapshot that ends with a mark."""
        self.received = 0
        self.heard_at = self._greeted_at = HOST.clock.monotonic()
        self._peer = peer
        self._mark = b""
        self._tail = b""

    async def begin(self) -> None:
        header = await self._peer.read_line()
        size = integer_or_none(header[1:])
        if header.startswith(_MARKED) and len(header) == len(_MARKED) + _MARK_SIZE:
            self._mark = header.removeprefix(_MARKED)
        elif header.startswith(b"$") and size is not None and size >= 0:
            self.size = size
        else:
            raise ConnectionError(f"expected a snapshot, got {header[:80]!r}")

    async def read(self) -> bytes:
        """The next piece, or nothing at the end."""
        if not self._mark:
            return await self._read(self.size - self.received) if self.received < self.size else b""
        while self._tail != self._mark:
            # The last bytes seen may be the mark, so they are kept back.
            data = self._tail + await self._read(2**20)
            piece, self._tail = data[:-_MARK_SIZE], data[-_MARK_SIZE:]
            if piece:
                return piece
        return b""

    def show_life(self) -> None:
        """A primary times a replica from the moment that the snapshot left it, however much is left to do."""
        if (now := HOST.clock.monotonic()) - self._greeted_at > _KEEPALIVE_SECONDS:
            self._greeted_at = now
            self._peer.write(b"\n")

    async def _read(self, limit: int) -> bytes:
        data = await self._peer.read_some(limit)
        self.received += len(data)
        self.heard_at = HOST.clock.monotonic()
        self.show_life()
        return data
