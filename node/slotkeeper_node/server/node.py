"""Assembles a node. The order is that of dependence, and shutdown runs through it backwards."""

from functools import partial

from slotkeeper_node.cluster.bridge.membership import ClusterMembership
from slotkeeper_node.config.options.cluster import CLUSTER_ENABLED
from slotkeeper_node.config.options.replication import REPL_BACKLOG_SIZE
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.monitoring.feed import MonitorFeed
from slotkeeper_node.monitoring.timing import Timing
from slotkeeper_node.pubsub.broker import Broker
from slotkeeper_node.replication.stream import Stream
from slotkeeper_node.server.busy.pulse_links import install_pulse_links
from slotkeeper_node.server.client_ports import open_external_port, open_plain_ports, open_tls_port
from slotkeeper_node.server.cluster import register_cluster_commands, start_cluster
from slotkeeper_node.server.cluster.service import Cluster
from slotkeeper_node.server.common_parts import CommonParts, build_common_parts
from slotkeeper_node.server.housekeeping import install_housekeeping
from slotkeeper_node.server.introspection import (
    install_introspection,
    install_slot_statistics,
    open_metrics_port,
)
from slotkeeper_node.server.messaging import install_pubsub, install_tracking
from slotkeeper_node.server.persistence import install_persistence
from slotkeeper_node.server.plain_commands import register_plain_commands
from slotkeeper_node.server.replication import install_replication
from slotkeeper_node.server.replication.migration import install_migration
from slotkeeper_node.server.scripting import install_scripting
from slotkeeper_node.server.security import install_security
from slotkeeper_node.server.value_types import install_value_types
from slotkeeper_node.tls import Tls

_CERTIFICATE_CHECK_SECONDS = 1


def assemble(settings: Settings) -> CommonParts:
    """Needs a running event loop. Raises ConfigError or StartupError."""
    parts = build_common_parts(settings, _mode(settings))
    register_plain_commands(parts)
    install_housekeeping(parts)
    tls = Tls(settings)
    parts.ticker.every(_CERTIFICATE_CHECK_SECONDS, tls.reload_if_changed)
    broker, tracking = install_pubsub(parts), install_tracking(parts)
    monitors, timing = MonitorFeed(parts.dispatcher), Timing(settings, parts.dispatcher)
    install_introspection(parts, monitors, timing)
    if parts.mode == "sentinel":
        # Imported here, so that other nodes start sooner.
        from slotkeeper_node.server.sentinel import install_sentinel

        install_sentinel(parts, tls, broker)
    else:
        _install_data(parts, tls, broker, timing)
    if parts.mode == "standalone":
        install_pulse_links(parts)
    # Users' rules name commands, so every command must be registered by now.
    install_security(parts, broker, tracking, monitors)
    open_metrics_port(parts, timing)
    open_tls_port(parts, tls)
    open_external_port(parts, tls)
    open_plain_ports(parts)
    return parts


def _install_data(parts: CommonParts, tls: Tls, broker: Broker, timing: Timing) -> None:
    """All that a sentinel does without."""
    install_value_types(parts)
    stream = Stream(parts.journal, parts.settings[REPL_BACKLOG_SIZE])
    persistence = install_persistence(parts, install_scripting(parts), stream)
    persistence.on_forked.append(partial(timing.latency.record, "fork"))

    # The cluster steers replication and is asked by it, so one of the two must name the other ahead of time.
    cluster: Cluster
    clustered = parts.mode == "cluster"
    membership = ClusterMembership(lambda: cluster.core, lambda: cluster.flush()) if clustered else None
    role, following, waits = install_replication(parts, tls, stream, persistence, membership)
    doubts = install_migration(parts, tls, persistence, role, waits)
    if clustered:
        cluster = Cluster(parts, role, waits, broker, tls, doubts, persistence)
        start_cluster(parts, cluster, tls, broker, role, following)
    register_cluster_commands(parts, cluster if clustered else None)
    install_slot_statistics(parts, cluster if clustered else None)


def _mode(settings: Settings) -> str:
    if settings.sentinel_mode:
        return "sentinel"
    return "cluster" if settings[CLUSTER_ENABLED] else "standalone"
