"""The cluster bus: turns the core's effects into socket calls, and what sockets bring into its events."""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable
from math import inf

from slotkeeper_node.cluster import codec
from slotkeeper_node.cluster.core import ClusterCore
from slotkeeper_node.cluster.framing import NONCE_SIZE, Framing, SealedFraming, derive_key
from slotkeeper_node.cluster.member import Link
from slotkeeper_node.cluster.messages import Address, Message, Publish, ShardPublish, Unknown
from slotkeeper_node.cluster.outbox import Dial, Effect, Send
from slotkeeper_node.config.options.cluster import CLUSTER_LINK_SENDBUF_LIMIT, CLUSTER_SECRET
from slotkeeper_node.config.options.network import BIND_SOURCE_ADDR
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.host import HOST
from slotkeeper_node.protocol.errors import as_bytes
from slotkeeper_node.pubsub.broker import Broker
from slotkeeper_node.server.cluster.link import Connection
from slotkeeper_node.tls import Tls

log = logging.getLogger(__name__)

MOST_UNSENT = 2 * 1024**3
# Of callers that have not shown themselves to be members.
MOST_STRANGERS = 1024
STRANGER_SECONDS = 30
_SECONDS_BETWEEN_COMPLAINTS = 5


class Bus:
    def __init__(
        self, core: ClusterCore, settings: Settings, tls: Tls, broker: Broker, after_event: Callable[[], None]
    ) -> None:
        self._core = core
        self._settings = settings
        self._tls = tls
        self._after_event = after_event
        self._broker = broker
        self.on_dial: list[Callable[[Address], None]] = []
        self.connections: dict[Link, Connection] = {}
        self.sent: Counter[int] = Counter()
        self.arrived: Counter[int] = Counter()
        self.overflows = 0
        self.dropped_type = -1
        self._dialling: dict[Connection, asyncio.Task[None]] = {}
        self._strangers: dict[Connection, float] = {}
        self._keys: list[bytes] = []
        self._complained_at = -inf
        settings.watch(CLUSTER_SECRET, self._change_secrets)

    def _change_secrets(self, words: tuple[str, ...]) -> None:
        was_sealed, self._keys = bool(self._keys), [derive_key(as_bytes(word)) for word in words]
        if was_sealed != bool(words):
            for connection in [*self.connections.values(), *self._strangers]:
                self._drop(connection)

    def _new_connection(self, *, dialled: bool) -> Connection:
        if not self._keys:
            return Connection(self, Framing())
        nonce = HOST.entropy(NONCE_SIZE)
        return Connection(self, SealedFraming(lambda: self._keys, nonce, dialled=dialled))

    def accept(self) -> Connection:
        connection = self._new_connection(dialled=False)
        connection.link = self._core.link_accepted("", "")
        self._strangers[connection] = HOST.clock.monotonic()
        if len(self._strangers) > MOST_STRANGERS:
            self._drop(next(iter(self._strangers)))
        return connection

    def sweep(self) -> None:
        oldest = HOST.clock.monotonic() - STRANGER_SECONDS
        for connection in [stranger for stranger, since in self._strangers.items() if since < oldest]:
            self._drop(connection)

    def close(self) -> None:
        for task in self._dialling.values():
            task.cancel()

    def carry_out(self, effects: list[Effect]) -> None:
        last_message, packet = None, b""
        for effect in effects:
            if isinstance(effect, Send):
                # A broadcast is a run of one message.
                if effect.message is not last_message:
                    last_message, packet = effect.message, codec.encode(effect.message)
                self._send(effect.link, effect.message, packet)
            elif isinstance(effect, Dial):
                self._dial(effect.link, effect.address)
            elif connection := self.connections.get(effect.link):
                self._drop(connection)

    def _send(self, link: Link, message: Message, packet: bytes) -> None:
        if (connection := self.connections.get(link)) is None:
            return
        self.sent[codec.type_number(message.body)] += 1
        if isinstance(message.body, Publish):
            connection.send_behind(packet)
        else:
            connection.send(packet)
        if connection.unsent > (self._settings[CLUSTER_LINK_SENDBUF_LIMIT] or MOST_UNSENT):
            log.warning("Closing a bus link with %d unsent bytes", connection.unsent)
            self.overflows += 1
            self._drop(connection)

    def _dial(self, link: Link, address: Address) -> None:
        connection = self.connections[link] = self._new_connection(dialled=True)
        connection.link = link
        self._dialling[connection] = asyncio.create_task(self._connect(connection, address))
        for notify in self.on_dial:
            notify(address)

    async def _connect(self, connection: Connection, address: Address) -> None:
        source = self._settings[BIND_SOURCE_ADDR]
        try:
            if not (address.ip and address.bus_port):
                raise OSError("no address")
            await asyncio.get_running_loop().create_connection(
                lambda: connection,
                address.ip,
                address.bus_port,
                ssl=self._tls.to_cluster,
                local_addr=(source, 0) if source else None,
            )
        except (OSError, ValueError) as error:
            self._dialling.pop(connection, None)
            self._drop(connection, refused=isinstance(error, ConnectionRefusedError))
            self._after_event()
        else:
            self._dialling.pop(connection, None)

    def _drop(self, connection: Connection, *, refused: bool = False) -> None:
        if task := self._dialling.pop(connection, None):
            task.cancel()
        connection.close()
        self.connections.pop(connection.link, None)
        self._strangers.pop(connection, None)
        self._core.link_lost(connection.link, refused=refused)

    def opened(self, connection: Connection) -> None:
        link = connection.link
        if link.inbound and not link.closed:
            link.peer_ip, link.local_ip = connection.ip_of("peername"), connection.ip_of("sockname")
            self.connections[link] = connection
        else:
            self._core.link_connected(link)
            self._after_event()

    def received(self, connection: Connection, packet: bytes) -> None:
        message = None if codec.is_light(packet) else codec.decode(packet)
        body = message.body if message else codec.decode_light(packet)
        kind, link = codec.type_number(body), connection.link
        self.arrived[kind] += not isinstance(body, Unknown)
        if kind == self.dropped_type:
            return
        if self._core.receive(link, message) if message else self._core.receive_light(link):
            connection.framing.trust()
            self._strangers.pop(connection, None)
            if isinstance(body, Publish):
                self._broker.publish(body.channel, body.payload, isinstance(body, ShardPublish))
        self._after_event()

    def rejected(self, connection: Connection, reason: str) -> None:
        if (now := HOST.clock.monotonic()) - self._complained_at > _SECONDS_BETWEEN_COMPLAINTS:
            self._complained_at = now
            log.warning("Closing a bus link with %s: %s", connection.ip_of("peername"), reason)
        self.lost(connection)

    def lost(self, connection: Connection) -> None:
        self._drop(connection)
        self._after_event()
