"""Hands a primary's bytes to the applier, and stops reading while that cannot go on."""

import asyncio

from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.dispatch.pauses import Pauses
from slotkeeper_node.host import HOST
from slotkeeper_node.replication.applier import Applier
from slotkeeper_node.server.peer import Peer

# After a read of this size, others get a turn before the next.
_LARGE_READ = 128 * 1024
_PAUSE_POLL_SECONDS = 0.02


class Receiver:
    """Lives as long as one connection."""

    def __init__(
        self, peer: Peer, applier: Applier[asyncio.Future[object]], dispatcher: Dispatcher, pauses: Pauses
    ) -> None:
        self.applier = applier
        self.heard_at = HOST.clock.monotonic()
        self._peer = peer
        self._dispatcher = dispatcher
        self._pauses = pauses
        self._waiting = False

    def receive(self, data: bytes) -> None:
        self.heard_at = HOST.clock.monotonic()
        self.applier.feed(data)
        if self._waiting:
            return
        if obstacle := self._dispatcher.busy or self._pause() or self.applier.apply():
            self._pause_reading()
            obstacle.add_done_callback(self._carry_on)
        elif len(data) >= _LARGE_READ:
            self._pause_reading()
            asyncio.get_running_loop().call_soon(self._carry_on)

    def _pause(self) -> asyncio.Future[None] | None:
        """While clients may not write, neither may the primary."""
        held = self._pauses.holds_stream
        return asyncio.create_task(asyncio.sleep(_PAUSE_POLL_SECONDS)) if held else None

    def _pause_reading(self) -> None:
        self._waiting = True
        if not self._peer.closed:
            self._peer.transport.pause_reading()

    def _carry_on(self, _obstacle: object = None) -> None:
        self._waiting = False
        if not self._peer.closed:
            self._peer.transport.resume_reading()
            self.receive(b"")
