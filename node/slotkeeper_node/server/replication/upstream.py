"""The three stages of a connection to a primary: the greeting, the snapshot, and the stream."""

import asyncio
from collections.abc import Callable
from functools import partial

from slotkeeper_node.config.options.network import BIND_SOURCE_ADDR
from slotkeeper_node.config.options.replication import REPL_TIMEOUT, Address
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.clients import Clients
from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.dispatch.flags import Origin
from slotkeeper_node.dispatch.pauses import Pauses
from slotkeeper_node.persistence.codes import Dialect
from slotkeeper_node.replication.applier import Applier
from slotkeeper_node.replication.following import Following
from slotkeeper_node.replication.history import Bookmark
from slotkeeper_node.replication.membership import Membership
from slotkeeper_node.replication.stream import Stream
from slotkeeper_node.server.peer import Peer
from slotkeeper_node.server.persistence.service import Persistence
from slotkeeper_node.server.replication.download import Download
from slotkeeper_node.server.replication.handshake import introduce
from slotkeeper_node.server.replication.receiver import Receiver
from slotkeeper_node.store.store import Store
from slotkeeper_node.tls import Tls

_CONNECT_SECONDS = 3


class Dialler:
    def __init__(self, settings: Settings, tls: Tls, membership: Membership | None) -> None:
        self._settings = settings
        self._tls = tls
        self._membership = membership

    async def connect(self, address: Address) -> Peer:
        source, tls = self._settings[BIND_SOURCE_ADDR], self._tls.to_primary
        peer = await Peer.connect(*address, timeout=_CONNECT_SECONDS, tls=tls, source=source)
        peer.timeout = self._settings[REPL_TIMEOUT]
        return peer

    async def greet(self, peer: Peer, primary_id: str) -> Dialect:
        me = self._membership.node_id if self._membership else ""
        return await introduce(peer, self._settings, me=me, primary=primary_id)


class SnapshotIntake:
    def __init__(self, dispatcher: Dispatcher, persistence: Persistence, following: Following) -> None:
        self._dispatcher = dispatcher
        self._persistence = persistence
        self._following = following

    async def until_files_loaded(self) -> None:
        await self._persistence.loaded.wait()

    async def load(self, download: Download, start: Bookmark) -> None:
        await download.begin()
        snapshot = await self._persistence.receive(download.read)
        try:
            offer = self._following.examine(start, snapshot.aux)
            if not offer.covers_data:
                await self._persistence.set_aside()
            if snapshot.only_on_disk:
                await self._persistence.until_idle()
            while busy := self._dispatcher.busy:
                await asyncio.wait([busy])
        except BaseException:
            snapshot.discard()
            raise
        accept = partial(self._following.accept, offer, partial(self._persistence.adopt, snapshot))
        if snapshot.only_on_disk:
            with self._following.without_data():
                async with self._persistence.making_way_for(snapshot):
                    accept()
            # A change of role that had to wait has stopped this link by now, which takes effect here.
            await asyncio.sleep(0)
        else:
            accept()
        self._following.bytes_received += download.received
        await self._persistence.until_adopted_is_saved()


class StreamIntake:
    def __init__(
        self,
        settings: Settings,
        store: Store,
        dispatcher: Dispatcher,
        clients: Clients,
        pauses: Pauses,
        stream: Stream,
        prepare_restore: Callable[[Client, list[bytes]], asyncio.Future[object] | None],
    ) -> None:
        self._settings = settings
        self._store = store
        self._dispatcher = dispatcher
        self._clients = clients
        self._pauses = pauses
        self._stream = stream
        self._prepare_restore = prepare_restore

    def open(self, peer: Peer, primary: Address, on_batch: Callable[[int], None]) -> Receiver:
        dispatcher, stream = self._dispatcher, self._stream
        client = Client(Origin.PRIMARY, dispatcher.journal, self._store.databases[stream.database])
        client.address = str(primary)
        client.on_close(lambda _: peer.close())
        self._clients.add(client)
        applier = Applier(self._settings, dispatcher, stream, client, self._prepare_restore, on_batch)
        return Receiver(peer, applier, dispatcher, self._pauses)
