"""Sends a replica its snapshot."""

import asyncio
import socket
from contextlib import closing, suppress

from slotkeeper_node.commands.spawn import Spawn
from slotkeeper_node.config.options.general import DIR
from slotkeeper_node.config.options.replication import REPL_DISABLE_TCP_NODELAY, REPL_TIMEOUT
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.host import HOST
from slotkeeper_node.persistence.errors import SnapshotError
from slotkeeper_node.persistence.files import StagedFile
from slotkeeper_node.replication.feeding import Feeding
from slotkeeper_node.replication.history import new_id
from slotkeeper_node.replication.replicas import Replica, Replicas
from slotkeeper_node.server.persistence.service import Persistence
from slotkeeper_node.server.persistence.snapshots import SnapshotStream

# Snapshots that overlap are a forked process each.
_MOST_SNAPSHOTS = 4
_CHUNK_SIZE = 256 * 1024


class SnapshotSender:
    def __init__(
        self,
        settings: Settings,
        spawn: Spawn,
        persistence: Persistence,
        feeding: Feeding,
        replicas: Replicas,
    ) -> None:
        self._settings = settings
        self._spawn = spawn
        self._persistence = persistence
        self._feeding = feeding
        self._replicas = replicas
        self._turns = asyncio.Semaphore(_MOST_SNAPSHOTS)

    def send(self, replica: Replica) -> None:
        if self._settings[REPL_DISABLE_TCP_NODELAY]:
            with suppress(OSError):
                link = replica.connection.transport.get_extra_info("socket")
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 0)
        transfer = self._spawn(self._transfer(replica))
        replica.connection.on_close(lambda _: transfer.cancel())

    async def _transfer(self, replica: Replica) -> None:
        marked = b"eof" in replica.capabilities
        try:
            async with self._turns:
                await self._persistence.until_turn()
                with closing(self._take_snapshot(replica)) as snapshot:
                    await (self._send_marked if marked else self._send_counted)(replica, snapshot)
        except (OSError, SnapshotError) as error:
            replica.drop(f"its snapshot could not be sent: {error or 'it stopped reading'}")
            return
        self._feeding.snapshot_sent(replica, marked=marked)

    def _take_snapshot(self, replica: Replica) -> SnapshotStream:
        snapshot = self._persistence.stream_snapshot(
            self._feeding.prepare_snapshot(),
            keys=replica.wants_keys,
            functions=replica.wants_functions,
            dialect=self._feeding.dialect_for(replica),
        )
        self._feeding.snapshot_taken(replica)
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
