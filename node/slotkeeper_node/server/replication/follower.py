"""What a node follows a primary with. It outlives each link."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.clients import Clients
from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.dispatch.pauses import Pauses
from slotkeeper_node.server.lifecycle import Lifecycle
from slotkeeper_node.server.persistence.service import Persistence
from slotkeeper_node.server.replication.replicas import Replicas
from slotkeeper_node.server.replication.stream import Stream
from slotkeeper_node.store.store import Store
from slotkeeper_node.tls import Tls


@dataclass
class Follower:
    settings: Settings
    store: Store
    dispatcher: Dispatcher
    clients: Clients
    pauses: Pauses
    lifecycle: Lifecycle
    persistence: Persistence
    tls: Tls
    stream: Stream
    replicas: Replicas
    node_id: str = ""
    bytes_received: int = 0
    vet_snapshot: Callable[[Mapping[str, str]], None] = lambda _: None
    """Is shown a snapshot's AUX fields, and may raise RefusedError."""
    on_replaced: list[Callable[[], None]] = field(default_factory=list)
    on_link_lost: list[Callable[[], None]] = field(default_factory=list)
