"""A replica's link to its primary: connects, synchronises, acknowledges, and starts again when it breaks."""

import asyncio
import logging
import re
from collections.abc import Callable
from functools import partial
from math import inf

from slotkeeper_node.config.options.network import BIND_SOURCE_ADDR
from slotkeeper_node.config.options.replication import DURABILITY, REPL_TIMEOUT, Address
from slotkeeper_node.host import HOST
from slotkeeper_node.persistence.errors import RdbError
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.replication.history import Bookmark
from slotkeeper_node.replication.notes import AUX_FIELD
from slotkeeper_node.replication.position import compare
from slotkeeper_node.replication.trail import bookmark_in, position_in
from slotkeeper_node.server.peer import Peer
from slotkeeper_node.server.replication.applier import Applier
from slotkeeper_node.server.replication.download import Download
from slotkeeper_node.server.replication.follower import Follower
from slotkeeper_node.server.replication.handshake import RefusedError, introduce

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 3
_FIRST_RETRY, _LONGEST_RETRY = 0.02, 1
_ACKNOWLEDGE_SECONDS = 1
_FULL = re.compile(r"FULLRESYNC ([0-9a-f]{40}) ([0-9]{1,18})")
_PARTIAL = re.compile(r"CONTINUE(?: ([0-9a-f]{40}))?")


class Link:
    def __init__(
        self, follower: Follower, address: Address, node_id: str, handover: asyncio.Future[bool] | None = None
    ) -> None:
        """With `handover`, the first PSYNC asks the peer to take over, and that is told whether it did."""
        self.address = address
        self.node_id = node_id
        self.state = "connect"
        """As ROLE names it."""
        self.download: Download | None = None
        self.applier: Applier | None = None
        self.drained = False
        """The primary closed the last link between two writes, and all that it carried has been applied."""
        self._follower = follower
        self._settings = follower.settings
        self._stream = follower.stream
        self._handover = handover
        self._peer: Peer | None = None
        self._lost_at = -inf
        self._asked = False
        self._unsent: Callable[[], object] | None = None
        self._acknowledged, self._acknowledged_at = 0, 0.0
        self._task = follower.lifecycle.spawn(self._run())

    def down_for(self) -> float:
        """Seconds since the primary was last heard over a working link."""
        return HOST.clock.monotonic() - (self.applier.heard_at if self.applier else self._lost_at)

    def reconnect(self) -> None:
        if self._peer:
            self._peer.close()

    def stop(self) -> None:
        self._task.cancel()
        self._hang_up()

    def acknowledge_soon(self) -> None:
        self._asked = True

    def tick(self) -> None:
        if self.applier is None:
            return
        if self.down_for() > self._settings[REPL_TIMEOUT]:
            log.warning("MASTER timeout: no data nor PING received")
            self.reconnect()
        elif HOST.clock.monotonic() - self._acknowledged_at >= _ACKNOWLEDGE_SECONDS or (
            # A primary that has died answers with a reset, and drops what it had yet to send.
            self._acknowledged != self._stream.history.offset and not self.applier.unapplied_size
        ):
            self._acknowledge()

    async def _run(self) -> None:
        if not self.address.host:
            return
        await self._follower.persistence.loaded.wait()
        pause, last_problem = _FIRST_RETRY, ""
        log.info("Connecting to MASTER %s", self.address)
        while True:
            try:
                await self._follow()
                pause, last_problem = _FIRST_RETRY, ""
            except (OSError, RdbError) as error:
                if (problem := str(error) or "timed out") != last_problem:
                    log.warning("Cannot replicate from %s: %s", self.address, problem)
                last_problem = problem
                self._settle_handover(accepted=False)
            finally:
                self._hang_up()
            for notify in self._follower.on_link_lost:
                notify()
            await asyncio.sleep(pause)
            pause = min(2 * pause, _LONGEST_RETRY)

    async def _follow(self) -> None:
        """Returns when a link that worked has closed."""
        settings, follower = self._settings, self._follower
        self.state = "connecting"
        peer = self._peer = await Peer.connect(
            *self.address,
            timeout=_CONNECT_SECONDS,
            tls=follower.tls.to_primary,
            source=settings[BIND_SOURCE_ADDR],
        )
        peer.timeout = settings[REPL_TIMEOUT]
        self.state = "handshake"
        await introduce(peer, settings, me=follower.node_id, primary=self.node_id)
        await self._synchronise(peer)
        self.state = "connected"
        applier = self.applier = Applier(follower, peer, self.address, self._batch_applied)
        self._acknowledge()
        peer.divert(applier.receive)
        await peer.wait_closed()
        if applier.failure:
            raise applier.failure
        self.drained = peer.hung_up and not applier.unapplied_size
        log.info("Connection with master lost")

    async def _synchronise(self, peer: Peer) -> None:
        history = self._stream.history
        resumable = self._stream.bookmark() is not None
        wish = (history.id, history.offset + 1) if resumable else ("?", -1)
        answer = await peer.call("PSYNC", *wish, *(["FAILOVER"] if self._handover else []))
        self.drained = False
        if isinstance(answer, CommandError):
            raise RefusedError(answer.message)
        if full := _FULL.fullmatch(str(answer)):
            self._settle_handover(accepted=True)
            await self._load_snapshot(peer, Bookmark(full[1], int(full[2])))
        elif (partial_sync := _PARTIAL.fullmatch(str(answer))) and resumable:
            self._settle_handover(accepted=True)
            log.info("MASTER <-> REPLICA sync: Master accepted a Partial Resynchronization")
            history.keep_backlog()
            if (stream_id := partial_sync[1]) and stream_id != history.id:
                history.branch(stream_id)
                self._follower.replicas.disconnect_all()
        else:
            raise ConnectionError(f"unexpected answer to PSYNC: {answer!r:.80}")

    async def _load_snapshot(self, peer: Peer, start: Bookmark) -> None:
        follower = self._follower
        log.info("Full resync from master: %s:%d", start.id, start.offset)
        self.state = "sync"
        download = self.download = Download(peer)
        await download.begin()
        snapshot = await follower.persistence.receive(download.read)
        try:
            follower.vet_snapshot(snapshot.aux)
            database = (bookmark_in(snapshot.aux) or start).database
            if database >= len(follower.store.databases):
                raise RefusedError(f"the primary writes to database {database}, which this node lacks")
            offered = position_in(snapshot.aux).advanced(start.id, start.offset, wrote=False)
            if not compare(self._stream.position, offered).covered:
                await follower.persistence.set_aside()
            while busy := follower.dispatcher.busy:
                await asyncio.wait([busy])
        except BaseException:
            snapshot.discard()
            raise
        follower.replicas.disconnect_all()
        # The old log's last batch must be marked with the old position.
        follower.dispatcher.journal.flush()
        self._stream.restart(start._replace(database=database), offered)
        follower.persistence.adopt(snapshot)
        self._stream.notes.load(snapshot.aux.get(AUX_FIELD))
        for notify in follower.on_replaced:
            notify()
        follower.bytes_received += download.received
        self.download = None
        log.info("MASTER <-> REPLICA sync: Finished with success")

    def _settle_handover(self, *, accepted: bool) -> None:
        handover, self._handover = self._handover, None
        if handover and not handover.done():
            handover.set_result(accepted)

    def _batch_applied(self, size: int) -> None:
        self._follower.bytes_received += size
        if self._asked or self._settings[DURABILITY] == "sync":
            self._acknowledge()

    def _acknowledge(self) -> None:
        self._asked = False
        self._acknowledged, self._acknowledged_at = self._stream.history.offset, HOST.clock.monotonic()
        if self._peer is None:
            return
        send = partial(self._peer.send, b"REPLCONF", b"ACK", self._acknowledged)
        if self._settings[DURABILITY] == "sync":
            self._follower.persistence.when_durable(partial(self._send_soon, send))
        else:
            send()

    def _send_soon(self, send: Callable[[], object]) -> None:
        """One fsync covers several batches, and the last of their acknowledgements says it all."""
        if self._unsent is None:
            asyncio.get_running_loop().call_soon(self._send_latest)
        self._unsent = send

    def _send_latest(self) -> None:
        send, self._unsent = self._unsent, None
        if send:
            send()

    def _hang_up(self) -> None:
        if self.applier:
            self._lost_at = self.applier.heard_at
            self.applier.client.close()
        self.reconnect()
        self.state, self._peer, self.applier, self.download = "connect", None, None, None
