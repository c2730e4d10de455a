"""The primary's side of PSYNC: resumes a replica from the backlog, or sends it a snapshot."""

import asyncio
import logging
import socket
from collections import Counter
from contextlib import closing, suppress

from slotkeeper_node.config.options.general import DIR
from slotkeeper_node.config.options.replication import REPL_DISABLE_TCP_NODELAY, REPL_TIMEOUT
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.dispatch.flags import Mark
from slotkeeper_node.host import HOST
from slotkeeper_node.persistence.errors import SnapshotError
from slotkeeper_node.persistence.files import StagedFile
from slotkeeper_node.replication.history import new_id
from slotkeeper_node.server.lifecycle import Lifecycle
from slotkeeper_node.server.persistence.service import Persistence
from slotkeeper_node.server.persistence.snapshots import SnapshotStream
from slotkeeper_node.server.replication.replicas import Phase, Replica, Replicas
from slotkeeper_node.server.replication.stream import Stream

log = logging.getLogger(__name__)

# Snapshots that overlap are a forked process each.
_MOST_SNAPSHOTS = 4
_CHUNK_SIZE = 256 * 1024


class Feeder:
    def __init__(
        self,
        settings: Settings,
        dispatcher: Dispatcher,
        lifecycle: Lifecycle,
        persistence: Persistence,
        stream: Stream,
        replicas: Replicas,
    ) -> None:
        self.counts: Counter[str] = Counter()
        self._settings = settings
        self._dispatcher = dispatcher
        self._spawn = lifecycle.spawn
        self._persistence = persistence
        self._stream = stream
        self._replicas = replicas
        self._turns = asyncio.Semaphore(_MOST_SNAPSHOTS)

    def resume(self, replica: Replica, stream_id: str, offset: int) -> bool:
        """Attaches a replica that has `offset` bytes of a stream, if the backlog holds the rest."""
        self._dispatcher.journal.flush()
        history = self._stream.history
        missed = history.missed_since(stream_id, offset)
        if missed is None:
            self.counts["sync_partial_err"] += stream_id != "?"
            return False
        self.counts["sync_partial_ok"] += 1
        log.info(
            "Partial resynchronization request from %s accepted. Sending %d bytes of backlog",
            replica.address,
            history.offset - offset,
        )
        self._attach(replica)
        answer = f"+CONTINUE {history.id}\r\n" if b"psync2" in replica.capabilities else "+CONTINUE\r\n"
        replica.kept = [answer.encode(), *missed]
        self._replicas.start_streaming(replica)
        return True

    def send_everything(self, replica: Replica) -> None:
        self.counts["sync_full"] += 1
        log.info("Full resync requested by replica %s", replica.address)
        self._attach(replica)
        if self._settings[REPL_DISABLE_TCP_NODELAY]:
            with suppress(OSError):
                link = replica.connection.transport.get_extra_info("socket")
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 0)
        transfer = self._spawn(self._transfer(replica))
        replica.connection.on_close(lambda _: transfer.cancel())

    def _attach(self, replica: Replica) -> None:
        self._stream.history.followed = True
        replica.connection.mark(Mark.REPLICA)
        replica.connection.silent = True
        self._replicas.attach(replica)

    async def _transfer(self, replica: Replica) -> None:
        marked = b"eof" in replica.capabilities
        try:
            async with self._turns:
                while busy := self._dispatcher.busy:
                    await asyncio.wait([busy])
                with closing(self._take_snapshot(replica)) as snapshot:
                    await (self._send_marked if marked else self._send_counted)(replica, snapshot)
        except (OSError, SnapshotError) as error:
            replica.drop(f"its snapshot could not be sent: {error or 'it stopped reading'}")
            return
        log.info("Synchronization with replica %s succeeded", replica.address)
        if replica.snapshot_only:
            replica.connection.close_after_reply()
        elif marked:
            replica.phase, replica.heard_at = Phase.LOADING, HOST.clock.monotonic()
        else:
            self._replicas.start_streaming(replica)

    def _take_snapshot(self, replica: Replica) -> SnapshotStream:
        self._stream.reselect()
        snapshot = self._persistence.stream_snapshot(
            self._stream.snapshot_fields(), keys=replica.wants_keys, functions=replica.wants_functions
        )
        replica.phase = Phase.TRANSFER
        if replica.acknowledges:
            history = self._stream.history
            self._replicas.write(replica, f"+FULLRESYNC {history.id} {history.offset}\r\n".encode())
        return snapshot

    async def _send_marked(self, replica: Replica, snapshot: SnapshotStream) -> None:
        mark = new_id().encode()
        await self._send(replica, b"$EOF:%b\r\n" % mark)
        while chunk := await snapshot.read():
            await self._send(replica, chunk)
        # No waiting after the mark: the replica's acknowledgement must find it in the next phase.
        self._replicas.write(replica, mark)

    async def _send_counted(self, replica: Replica, snapshot: SnapshotStream) -> None:
        """For a replica that must be told the length first."""
        staged = StagedFile(self._settings[DIR])
        try:
            greeted_at = HOST.clock.monotonic()
            while chunk := await snapshot.read():
                await self._persistence.chores.do(staged.write, chunk)
                if HOST.clock.monotonic() - greeted_at > 1:
                    greeted_at = HOST.clock.monotonic()
                    await self._send(replica, b"\n")
            await self._send(replica, b"$%d\r\n" % HOST.disk.size(staged.path))
            with HOST.disk.reader(staged.path) as file:
                while chunk := await self._persistence.chores.do(file.read, _CHUNK_SIZE):
                    await self._send(replica, chunk)
        finally:
            self._persistence.chores.leave(staged.discard)

    async def _send(self, replica: Replica, data: bytes) -> None:
        async with asyncio.timeout(self._settings[REPL_TIMEOUT]):
            await replica.connection.drained()
        self._replicas.write(replica, data)
