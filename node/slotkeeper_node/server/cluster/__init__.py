"""Wires up the cluster."""

from collections.abc import Callable
from functools import partial

from slotkeeper_node.cluster.bridge.doubts import distrust_redis, review_doubts
from slotkeeper_node.cluster.bridge.enrolment import Enrolment
from slotkeeper_node.cluster.bridge.options import WATCHED, bus_port
from slotkeeper_node.cluster.view import View
from slotkeeper_node.commands.cluster.changes import ClusterCommands
from slotkeeper_node.commands.cluster.from_primary import PrimaryCommands
from slotkeeper_node.commands.cluster.reports import ClusterReports
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.protocol.numbers import parse_integer
from slotkeeper_node.protocol.replies import OK, Reply
from slotkeeper_node.pubsub.broker import Broker
from slotkeeper_node.replication.following import Following
from slotkeeper_node.replication.notes import SLOT_NOTES
from slotkeeper_node.replication.role import Role
from slotkeeper_node.server.busy.briefing import Briefing
from slotkeeper_node.server.cluster.bus import Bus
from slotkeeper_node.server.cluster.service import Cluster
from slotkeeper_node.server.common_parts import CommonParts
from slotkeeper_node.server.listeners import Listener
from slotkeeper_node.tls import Tls


def register_cluster_commands(parts: CommonParts, cluster: Cluster | None) -> None:
    """Outside a cluster they exist too, and refuse."""
    parts.commands.register(
        ClusterCommands(cluster, parts.store), ClusterReports(cluster), PrimaryCommands(cluster)
    )
    parts.info.add("clients", lambda: {"cluster_connections": len(cluster.bus.connections) if cluster else 0})
    parts.info.add("memory", lambda: {"mem_cluster_links": _unsent(cluster.bus) if cluster else 0})


def start_cluster(
    parts: CommonParts, cluster: Cluster, tls: Tls, broker: Broker, role: Role, following: Following
) -> None:
    settings, lifecycle = parts.settings, parts.lifecycle
    following.on_link_lost.append(cluster.flush)
    following.on_data_absent.append(cluster.note_data_absent)
    lifecycle.on_exit.callback(cluster.stop)
    briefing = Briefing(cluster.core, settings)
    cluster.bus.on_dial.append(briefing.dialled)
    lifecycle.on_exit.callback(briefing.stop)
    lifecycle.on_ready.append(cluster.data_loaded)
    lifecycle.on_shutdown.append(cluster.depart)
    lifecycle.on_shutdown_abandoned.append(cluster.stay)

    parts.dispatcher.add_guard(Enrolment(cluster.core, cluster.saver, role.replicas).guard)
    role.notes.watch(SLOT_NOTES, cluster.learn_slot_state)
    parts.journal.database_listeners.append(cluster.data_replaced)
    broker.on_published.append(cluster.publish)
    parts.ticker.every(5, cluster.bus.sweep)
    parts.ticker.every(0, partial(review_doubts, cluster.core, cluster.doubts, parts.pauses))
    role.on_change.append(partial(distrust_redis, cluster.core, cluster.doubts))
    parts.info.add("cluster", partial(_external_addresses, cluster.core.view))
    parts.debug.add("drop-cluster-packet-filter", _packet_filter(cluster.bus))

    listener = Listener(settings, cluster.bus.accept)
    lifecycle.on_exit.callback(listener.close)

    def apply_settings(_: object) -> None:
        listener.listen(bus_port(settings), tls.for_bus_listener)
        cluster.reconfigure()

    for option in WATCHED:
        settings.watch(option, apply_settings)
    cluster.tick()


def _external_addresses(view: View) -> dict[str, object]:
    return {f"external_{each.id}": each.external._asdict() for each in view.members.values() if each.external}


def _unsent(bus: Bus) -> int:
    return sum(connection.unsent for connection in bus.connections.values())


def _packet_filter(bus: Bus) -> Callable[[Client, bytes], Reply]:
    def drop(client: Client, packet_type: bytes) -> Reply:
        """Ignores bus packets of one type. -1 ignores none."""
        bus.dropped_type = parse_integer(packet_type)
        return OK

    return drop
