"""A replica's link to its primary: connects, synchronises, acknowledges, and starts again when it breaks."""

import asyncio
import logging
from math import inf

from slotkeeper_node.commands.spawn import Spawn
from slotkeeper_node.config.options.replication import REPL_TIMEOUT, Address
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.host import HOST
from slotkeeper_node.persistence.codes import Dialect
from slotkeeper_node.persistence.errors import RdbError, UnsupportedError
from slotkeeper_node.replication.acknowledgements import Acknowledgements
from slotkeeper_node.replication.following import Following, FullSync, RefusedError, read_answer
from slotkeeper_node.replication.history import Bookmark
from slotkeeper_node.replication.link import Handover
from slotkeeper_node.server.lifecycle import StartupError
from slotkeeper_node.server.peer import Peer
from slotkeeper_node.server.replication.download import Download
from slotkeeper_node.server.replication.receiver import Receiver
from slotkeeper_node.server.replication.upstream import Dialler, SnapshotIntake, StreamIntake

log = logging.getLogger(__name__)

_FIRST_RETRY, _LONGEST_RETRY = 0.02, 1
# Each attempt costs the primary a snapshot, and fails again until its data or its clients change.
_LONGEST_RETRY_IF_UNSUPPORTED = 30
_CALM_SECONDS = 600


class SocketLink:
    """Implements `replication.link.Link`."""

    def __init__(
        self,
        address: Address,
        node_id: str,
        handover: Handover | None,
        *,
        settings: Settings,
        following: Following,
        acknowledgements: Acknowledgements,
        dialler: Dialler,
        snapshots: SnapshotIntake,
        stream: StreamIntake,
        spawn: Spawn,
    ) -> None:
        self.address = address
        self.node_id = node_id
        self.state = "connect"
        self.download: Download | None = None
        self.drained = False
        self.problem = ""
        self.dialect = Dialect.COMMON
        self._handover = handover
        self._handover_sent = self._in_doubt = False
        self._settings = settings
        self._following = following
        self._acknowledgements = acknowledgements
        self._dialler = dialler
        self._snapshots = snapshots
        self._stream = stream
        self._peer: Peer | None = None
        self._receiver: Receiver | None = None
        self._lost_at = -inf
        self._task = spawn(self._run())

    @property
    def up(self) -> bool:
        return self._receiver is not None

    @property
    def unapplied_size(self) -> int:
        return self._receiver.applier.unapplied_size if self._receiver else 0

    def down_for(self) -> float:
        return HOST.clock.monotonic() - (self._receiver.heard_at if self._receiver else self._lost_at)

    def reconnect(self) -> None:
        if self._peer:
            self._peer.close()

    def stop(self) -> None:
        self._task.cancel()
        self._hang_up()

    def acknowledge_soon(self) -> None:
        self._acknowledgements.ask()

    def log_progressed(self) -> None:
        if self.up:
            self._acknowledgements.follow_disk(self._peer)

    def tick(self) -> None:
        if self.download:
            self.download.show_life()
        if not self.up:
            return
        if self.down_for() > self._settings[REPL_TIMEOUT]:
            log.warning("MASTER timeout: no data nor PING received")
            self.reconnect()
        elif self._acknowledgements.are_due(caught_up=not self.unapplied_size):
            self._acknowledgements.send(self._peer)

    async def _run(self) -> None:
        if not self.address.host:
            return
        await self._snapshots.until_files_loaded()
        pause = _FIRST_RETRY
        log.info("Connecting to MASTER %s", self.address)
        while True:
            longest, began = _LONGEST_RETRY, HOST.clock.monotonic()
            try:
                await self._follow()
                pause = _FIRST_RETRY
            except (OSError, RdbError) as error:
                if (problem := str(error) or "timed out") != self.problem:
                    log.warning("Cannot replicate from %s: %s", self.address, problem)
                self.problem = problem
                if isinstance(error, UnsupportedError):
                    longest = _LONGEST_RETRY_IF_UNSUPPORTED
                    recurs = HOST.clock.monotonic() - began < _CALM_SECONDS
                    pause = max(pause, _LONGEST_RETRY) if recurs else _LONGEST_RETRY
                self._handover_failed(refused=isinstance(error, RefusedError))
            finally:
                self._hang_up()
            self._following.link_lost()
            await asyncio.sleep(pause)
            pause = min(2 * pause, longest)

    async def _follow(self) -> None:
        """Returns when a link that worked has closed."""
        self.state = "connecting"
        peer = self._peer = await self._dialler.connect(self.address)
        self.state = "handshake"
        self.dialect = await self._dialler.greet(peer, self.node_id)
        loaded = await self._synchronise(peer)
        # A primary that went while its snapshot was loading never sent the writes that followed it.
        gone_early = peer.closed and loaded
        self.state, self.problem = "connected", ""
        receiver = self._receiver = self._stream.open(peer, self.address, self._batch_applied)
        self._acknowledgements.send(self._peer)
        peer.divert(receiver.receive)
        await peer.wait_closed()
        if failure := receiver.applier.failure:
            raise StartupError(str(failure))
        if problem := receiver.applier.not_understood:
            raise UnsupportedError(f"{problem}, so a full sync must follow")
        self.drained = peer.hung_up and not (receiver.applier.unapplied_size or gone_early)
        log.info("Connection with master lost")

    async def _synchronise(self, peer: Peer) -> bool:
        """True if that took a snapshot."""
        wish = self._following.wish()
        self._handover_sent = self._handover is not None
        reply = await peer.call("PSYNC", *wish, *(["FAILOVER"] if self._handover else []))
        self.drained = False
        answer = read_answer(reply, wish)
        self._settle_handover(accepted=True)
        if isinstance(answer, FullSync):
            await self._load_snapshot(peer, answer.start)
        else:
            self._following.carry_on(answer.stream_id)
        return isinstance(answer, FullSync)

    async def _load_snapshot(self, peer: Peer, start: Bookmark) -> None:
        log.info("Full resync from master: %s:%d", start.id, start.offset)
        self.state, self.download = "sync", Download(peer)
        await self._snapshots.load(self.download, start)
        self.download = None
        log.info("MASTER <-> REPLICA sync: Finished with success")

    def _handover_failed(self, *, refused: bool) -> None:
        """A peer that did not answer may have taken over, so this node must not lead again.

        It is asked once more, in case it has not.
        """
        if self._in_doubt:
            self._settle_handover(accepted=True)
        elif self._handover_sent and not refused:
            self._in_doubt = True
        else:
            self._settle_handover(accepted=False)

    def _settle_handover(self, *, accepted: bool) -> None:
        handover, self._handover = self._handover, None
        if handover:
            handover(accepted)

    def _batch_applied(self, size: int) -> None:
        self._following.bytes_received += size
        if self._acknowledgements.follow_each_batch:
            self._acknowledgements.send(self._peer)

    def _hang_up(self) -> None:
        if self._receiver:
            self._lost_at = self._receiver.heard_at
            self._receiver.applier.client.close()
        self.reconnect()
        self.state, self._peer, self._receiver, self.download = "connect", None, None, None
