"""The redis.conf options that the cluster core reads."""

from typing import Any

from slotkeeper_node.cluster.environment import Options
from slotkeeper_node.cluster.messages import Address
from slotkeeper_node.cluster.nodes_file import BUS_OFFSET
from slotkeeper_node.cluster.view import View
from slotkeeper_node.config.option import ConfigError, Option
from slotkeeper_node.config.options import cluster as options
from slotkeeper_node.config.options.network import EXTERNAL_PORT, PORT
from slotkeeper_node.config.options.replication import DURABILITY, REPL_PING_REPLICA_PERIOD
from slotkeeper_node.config.options.tls import TLS_CLUSTER, TLS_PORT
from slotkeeper_node.config.settings import Settings

WATCHED: tuple[Option[Any], ...] = (
    *(option for option in vars(options).values() if isinstance(option, Option)),
    *(PORT, TLS_PORT, TLS_CLUSTER, DURABILITY, REPL_PING_REPLICA_PERIOD),
)


def read_options(settings: Settings) -> Options:
    return Options(
        announced=_announced(settings),
        hostname=settings[options.CLUSTER_ANNOUNCE_HOSTNAME],
        external=settings[options.CLUSTER_ANNOUNCE_EXTERNAL],
        node_timeout=settings[options.CLUSTER_NODE_TIMEOUT],
        ban=settings[options.CLUSTER_BLACKLIST_TTL] * 1000,
        manual_failover_limit=settings[options.CLUSTER_MANUAL_FAILOVER_TIMEOUT],
        validity_factor=settings[options.CLUSTER_REPLICA_VALIDITY_FACTOR],
        replica_ping_period=settings[REPL_PING_REPLICA_PERIOD] * 1000,
        migration_barrier=settings[options.CLUSTER_MIGRATION_BARRIER],
        allow_replica_migration=settings[options.CLUSTER_ALLOW_REPLICA_MIGRATION],
        require_full_coverage=settings[options.CLUSTER_REQUIRE_FULL_COVERAGE],
        no_failover=settings[options.CLUSTER_REPLICA_NO_FAILOVER],
        fast_failover=settings[options.CLUSTER_FAST_FAILOVER],
        sync=settings[DURABILITY] == "sync",
    )


def recall_external_address(settings: Settings, saved: View) -> None:
    """Whoever gave it with CONFIG SET may be away when the node restarts."""
    option = options.CLUSTER_ANNOUNCE_EXTERNAL
    if saved.myself.external and settings[EXTERNAL_PORT] and not settings.is_set(option):
        settings.set(option, saved.myself.external)


def bus_port(settings: Settings) -> int:
    port = (
        settings[options.CLUSTER_PORT] or settings[TLS_PORT if settings[TLS_CLUSTER] else PORT] + BUS_OFFSET
    )
    if port > 0xFFFF:
        raise ConfigError(
            f"The cluster bus would need port {port}: use a port up to 55535, or set cluster-port"
        )
    return port


def _announced(settings: Settings) -> Address:
    ip = settings[options.CLUSTER_ANNOUNCE_IP]
    bus = settings[options.CLUSTER_ANNOUNCE_BUS_PORT] or bus_port(settings)
    announced = settings[options.CLUSTER_ANNOUNCE_PORT]
    if not settings[TLS_CLUSTER]:
        return Address(ip, announced or settings[PORT], bus)
    if tls_port := settings[options.CLUSTER_ANNOUNCE_TLS_PORT]:
        return Address(ip, tls_port, bus, announced)
    return Address(ip, announced or settings[TLS_PORT], bus, settings[PORT])
