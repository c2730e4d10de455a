"""Cluster mode."""

import re

from slotkeeper_node.config.external_address import ExternalAddress
from slotkeeper_node.config.kinds import INT_MAX, ULONG_MAX, Choice, Flag, Integer, Kind, Size, Text, Words
from slotkeeper_node.config.option import ConfigError, Option


class Hostname(Text):
    def parse(self, text: str) -> str:
        if len(text) > 255:
            raise ConfigError("Hostnames must be less than 256 characters")
        if not re.fullmatch(r"[A-Za-z0-9.-]*", text):
            raise ConfigError("Hostnames may only contain alphanumeric characters, hyphens or dots")
        return text


class AnnouncedIp(Text):
    """Any name that fits the bus header will do, as it does in Redis."""

    def parse(self, text: str) -> str:
        if not re.fullmatch(r"[\w.:%-]{0,45}", text, re.ASCII):
            raise ConfigError("argument must be an IP address, or a host name of at most 45 characters")
        return text


class HostAndPort(Kind[ExternalAddress | None]):
    multiword = True

    def parse(self, text: str) -> ExternalAddress | None:
        if not text:
            return None
        if len(words := text.split(" ")) != 2:
            raise ConfigError("argument must be a host and a port with a space between them, or empty")
        try:
            return ExternalAddress.checked(*words)
        except ValueError as error:
            raise ConfigError(str(error)) from None

    def render(self, value: ExternalAddress | None) -> str:
        return f"{value.host} {value.port}" if value else ""


def _port(name: str, summary: str, *, mutable: bool = True) -> Option[int]:
    return Option(name, Integer(0, 65535), 0, summary, mutable=mutable)


CLUSTER_ENABLED = Option("cluster-enabled", Flag(), False, "Run as a member of a cluster.", mutable=False)
CLUSTER_CONFIG_FILE = Option(
    "cluster-config-file",
    Text(),
    "nodes.conf",
    "Where the node keeps its view of the cluster.",
    mutable=False,
)
CLUSTER_PORT = _port("cluster-port", "The bus port. 0 means the client port plus 10,000.", mutable=False)
CLUSTER_NODE_TIMEOUT = Option(
    "cluster-node-timeout", Integer(), 15_000, "Milliseconds of silence after which a member is suspected."
)
CLUSTER_REPLICA_VALIDITY_FACTOR = Option(
    "cluster-replica-validity-factor",
    Integer(0, INT_MAX),
    10,
    "A replica cut off from its primary for this many node timeouts does not stand. 0 means no limit.",
    aliases=("cluster-slave-validity-factor",),
)
CLUSTER_REPLICA_NO_FAILOVER = Option(
    "cluster-replica-no-failover",
    Flag(),
    False,
    "This replica takes over only when CLUSTER FAILOVER tells it to.",
    aliases=("cluster-slave-no-failover",),
)
CLUSTER_MIGRATION_BARRIER = Option(
    "cluster-migration-barrier",
    Integer(0, INT_MAX),
    1,
    "How many replicas a primary keeps when it gives one to a primary that has none.",
)
CLUSTER_ALLOW_REPLICA_MIGRATION = Option(
    "cluster-allow-replica-migration",
    Flag(),
    True,
    "Spare replicas, and shards that have lost their last slot, move to other primaries.",
)
CLUSTER_REQUIRE_FULL_COVERAGE = Option(
    "cluster-require-full-coverage", Flag(), True, "Serve no key while any slot lacks a working owner."
)
CLUSTER_ALLOW_READS_WHEN_DOWN = Option(
    "cluster-allow-reads-when-down", Flag(), False, "Serve reads of own slots while the cluster is down."
)
CLUSTER_ALLOW_PUBSUBSHARD_WHEN_DOWN = Option(
    "cluster-allow-pubsubshard-when-down", Flag(), True, "Serve shard channels while the cluster is down."
)
CLUSTER_BLACKLIST_TTL = Option(
    "cluster-blacklist-ttl",
    Integer(0, ULONG_MAX),
    60,
    "Seconds for which gossip cannot bring back a forgotten node.",
)
CLUSTER_MANUAL_FAILOVER_TIMEOUT = Option(
    "cluster-manual-failover-timeout",
    Integer(1, INT_MAX),
    5000,
    "Milliseconds after which a CLUSTER FAILOVER is given up.",
)
CLUSTER_ANNOUNCE_IP = Option("cluster-announce-ip", AnnouncedIp(), "", "The IP that others should use.")
CLUSTER_ANNOUNCE_HOSTNAME = Option("cluster-announce-hostname", Hostname(), "", "A name to give to clients.")
CLUSTER_ANNOUNCE_PORT = _port("cluster-announce-port", "The client port that others should use.")
CLUSTER_ANNOUNCE_TLS_PORT = _port("cluster-announce-tls-port", "The TLS port that others should use.")
CLUSTER_ANNOUNCE_BUS_PORT = _port("cluster-announce-bus-port", "The bus port that others should use.")
CLUSTER_ANNOUNCE_EXTERNAL: Option[ExternalAddress | None] = Option(
    "cluster-announce-external",
    HostAndPort(),
    None,
    "`HOST PORT`: where clients from outside reach this node's `external-port`.",
)
CLUSTER_PREFERRED_ENDPOINT_TYPE = Option(
    "cluster-preferred-endpoint-type",
    Choice("ip", "hostname", "unknown-endpoint"),
    "ip",
    "How redirects and CLUSTER SLOTS name a node.",
)
CLUSTER_LINK_SENDBUF_LIMIT = Option(
    "cluster-link-sendbuf-limit", Size(0, ULONG_MAX), 0, "Unsent bytes that close a bus link. 0 means 2 GiB."
)

CLUSTER_SECRET: Option[tuple[str, ...]] = Option(
    "cluster-secret",
    Words(),
    (),
    "Secrets, separated by spaces, that bus peers must prove they know. The first signs; all are accepted.",
    secret=True,
)
CLUSTER_FAST_FAILOVER = Option(
    "cluster-fast-failover",
    Flag(),
    True,
    "Suspect a member at once when it hangs up and then refuses connections, and stand without a fixed wait.",
)
CLUSTER_HANDOVER_ON_SHUTDOWN = Option(
    "cluster-handover-on-shutdown", Flag(), True, "A primary has a replica take over before it stops."
)
CLUSTER_ASK_DELAY = Option(
    "cluster-ask-delay",
    Integer(0, 60_000),
    0,
    "For this many milliseconds after a slot starts to migrate, hold requests instead of answering ASK.",
)
