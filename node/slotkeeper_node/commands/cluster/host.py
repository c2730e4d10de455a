"""What the CLUSTER commands need of the process around the core."""

from collections import Counter
from collections.abc import Mapping
from typing import Protocol

from slotkeeper_node.cluster.admin import Admin
from slotkeeper_node.cluster.bridge.endpoints import Endpoints
from slotkeeper_node.cluster.bridge.nodes_conf import NodesConf
from slotkeeper_node.cluster.core import ClusterCore
from slotkeeper_node.cluster.member import Link
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.replication.migration.doubts import Doubts


class Connection(Protocol):
    @property
    def unsent(self) -> int: ...


class Traffic(Protocol):
    """Of the bus. Packets are counted by their type."""

    sent: Counter[int]
    arrived: Counter[int]
    overflows: int

    @property
    def connections(self) -> Mapping[Link, Connection]: ...


class Host(Protocol):
    core: ClusterCore
    admin: Admin
    doubts: Doubts
    endpoints: Endpoints

    @property
    def saver(self) -> NodesConf: ...
    @property
    def bus(self) -> Traffic: ...
    def commit(self, client: Client, only_slot: int | None = None) -> None: ...
    def confirm_in_sync(self, client: Client) -> None: ...


def enabled(cluster: Host | None) -> Host:
    if cluster is None:
        raise CommandError("ERR This instance has cluster support disabled")
    return cluster
