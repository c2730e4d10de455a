"""Wires up the cluster."""

from collections.abc import Callable
from functools import partial

from slotkeeper_node.cluster import slots as slot_sets
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.pauses import Pauses
from slotkeeper_node.protocol.numbers import parse_integer
from slotkeeper_node.protocol.replies import OK, Reply
from slotkeeper_node.pubsub.broker import Broker
from slotkeeper_node.replication.notes import SLOT_NOTES
from slotkeeper_node.server.busy.briefing import Briefing
from slotkeeper_node.server.cluster.bus import Bus
from slotkeeper_node.server.cluster.commands import ClusterCommands
from slotkeeper_node.server.cluster.enrolment import Enrolment
from slotkeeper_node.server.cluster.options import WATCHED, bus_port
from slotkeeper_node.server.cluster.reports import ClusterReports
from slotkeeper_node.server.cluster.service import Cluster
from slotkeeper_node.server.cluster.witnesses import Witnesses
from slotkeeper_node.server.common_parts import CommonParts
from slotkeeper_node.server.listeners import Listener
from slotkeeper_node.server.replication.migration.doubts import Doubts
from slotkeeper_node.server.replication.service import Replication
from slotkeeper_node.tls import Tls


def install_cluster(
    parts: CommonParts, tls: Tls, broker: Broker, replication: Replication, doubts: Doubts
) -> None:
    cluster = _start(parts, tls, broker, replication, doubts) if parts.mode == "cluster" else None
    parts.commands.register(ClusterCommands(cluster, parts.store), ClusterReports(cluster))
    parts.info.add("clients", lambda: {"cluster_connections": len(cluster.bus.connections) if cluster else 0})


def _start(parts: CommonParts, tls: Tls, broker: Broker, replication: Replication, doubts: Doubts) -> Cluster:
    settings, lifecycle = parts.settings, parts.lifecycle
    cluster = Cluster(parts, replication, broker, tls, doubts)
    lifecycle.on_exit.callback(cluster.stop)
    briefing = Briefing(cluster.core, settings)
    cluster.bus.on_dial.append(briefing.dialled)
    lifecycle.on_exit.callback(briefing.stop)
    lifecycle.on_ready.append(cluster.data_loaded)
    lifecycle.on_shutdown.append(cluster.depart)
    lifecycle.on_shutdown_abandoned.append(cluster.stay)

    replication.may_feed = cluster.may_feed
    parts.dispatcher.add_guard(Enrolment(cluster, replication.replicas).guard)
    replication.durability.membership = Witnesses(cluster.core, cluster.flush)
    replication.notes.watch(SLOT_NOTES, cluster.learn_slot_state)
    broker.on_published.append(cluster.publish)
    parts.ticker.every(5, cluster.bus.sweep)
    parts.ticker.every(0, partial(_review_doubts, cluster, parts.pauses))
    replication.on_role_change.append(partial(_distrust_redis, cluster))
    parts.debug.add("drop-cluster-packet-filter", _packet_filter(cluster.bus))

    listener = Listener(settings, cluster.bus.accept)
    lifecycle.on_exit.callback(listener.close)

    def apply_settings(_: object) -> None:
        listener.listen(bus_port(settings), tls.for_bus_listener)
        cluster.reconfigure()

    for option in WATCHED:
        settings.watch(option, apply_settings)
    cluster.tick()
    return cluster


def _review_doubts(cluster: Cluster, pauses: Pauses) -> None:
    _distrust_redis(cluster)
    view = cluster.core.view
    if view.myself.is_primary and view.cluster_ok and not (pauses or cluster.core.roles.promoting):
        cluster.doubts.review(partial(slot_sets.contains, view.myself.slots))


def _distrust_redis(cluster: Cluster) -> None:
    """Redis moves keys without settling their doubts, so a moved key would pass for a deleted one."""
    if cluster.core.view.my_primary.is_slotkeeper is False:
        cluster.doubts.forget()


def _packet_filter(bus: Bus) -> Callable[[Client, bytes], Reply]:
    def drop(client: Client, packet_type: bytes) -> Reply:
        """Ignores bus packets of one type. -1 ignores none."""
        bus.dropped_type = parse_integer(packet_type)
        return OK

    return drop
