"""Replication, and what an acknowledged write is worth."""

from typing import NamedTuple

from slotkeeper_node.config.kinds import INT_MAX, Choice, Flag, Integer, Kind, Size, Text
from slotkeeper_node.config.option import ConfigError, Option


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


class PrimaryAddress(Kind[Address | None]):
    multiword = True

    def parse(self, text: str) -> Address | None:
        if text.lower() in ("", "no one"):
            return None
        words = text.split(" ")
        if len(words) != 2:
            raise ConfigError("wrong number of arguments")
        try:
            return Address(words[0], Integer(0, 65535).parse(words[1]))
        except ConfigError:
            raise ConfigError("Invalid master port") from None

    def render(self, value: Address | None) -> str:
        return f"{value.host} {value.port}" if value else ""

    def lines(self, value: Address | None) -> list[list[str]]:
        return super().lines(value) if value else []


class BacklogSize(Size):
    def parse(self, text: str) -> int:
        return max(super().parse(text), 16 * 1024)


REPLICAOF: Option[Address | None] = Option(
    "replicaof",
    PrimaryAddress(),
    None,
    "The primary to follow. The command REPLICAOF changes it.",
    aliases=("slaveof",),
    mutable=False,
)
MASTERUSER = Option(
    "masteruser", Text(), "", "The user that a replica logs in as.", aliases=("primaryuser",), secret=True
)
MASTERAUTH = Option(
    "masterauth",
    Text(),
    "",
    "The password that a replica logs in with.",
    aliases=("primaryauth",),
    secret=True,
)

REPLICA_READ_ONLY = Option(
    "replica-read-only", Flag(), True, "A replica refuses its clients' writes.", aliases=("slave-read-only",)
)
REPLICA_SERVE_STALE_DATA = Option(
    "replica-serve-stale-data",
    Flag(),
    True,
    "A replica answers reads while its link is down.",
    aliases=("slave-serve-stale-data",),
)
REPLICA_PRIORITY = Option(
    "replica-priority",
    Integer(0, INT_MAX),
    100,
    "Sentinel promotes the replica with the lowest priority, and never one with 0.",
    aliases=("slave-priority",),
)
REPLICA_SET_ASIDE = Option(
    "replica-set-aside",
    Flag(),
    True,
    "Before a full sync replaces writes that the new primary may lack, keep them in the folder `set-aside`.",
)
REPLICA_ANNOUNCED = Option("replica-announced", Flag(), True, "Sentinel tells its clients of this replica.")
REPLICA_ANNOUNCE_IP = Option(
    "replica-announce-ip",
    Text(),
    "",
    "The address that the primary lists this replica under.",
    aliases=("slave-announce-ip",),
)
REPLICA_ANNOUNCE_PORT = Option(
    "replica-announce-port",
    Integer(0, 65535),
    0,
    "The port that the primary lists this replica under.",
    aliases=("slave-announce-port",),
)
REPLICAS_READ_FIELD_DEADLINES = Option(
    "replicas-read-field-deadlines",
    Flag(),
    False,
    "Feeds [deadlines of hash fields](replication.md#other-versions) to a replica that does not say "
    "that it knows them, such as Redis 7.4. An older one loses them, or all its data.",
)
PROPAGATION_ERROR_BEHAVIOR = Option(
    "propagation-error-behavior",
    Choice("ignore", "panic", "panic-on-replicas"),
    "ignore",
    "Whether a replica stops when a command from its primary fails.",
)

REPL_BACKLOG_SIZE = Option(
    "repl-backlog-size", BacklogSize(1), 1024 * 1024, "How much of the stream is kept for partial resyncs."
)
REPL_BACKLOG_TTL = Option(
    "repl-backlog-ttl",
    Integer(),
    3600,
    "Seconds without replicas after which a primary frees its backlog. 0 means never. In a cluster, a "
    "replica that is down counts until it is forgotten.",
)
REPL_TIMEOUT = Option(
    "repl-timeout", Integer(1, INT_MAX), 60, "Seconds of silence after which either side closes a link."
)
REPL_PING_REPLICA_PERIOD = Option(
    "repl-ping-replica-period",
    Integer(1, INT_MAX),
    10,
    "Seconds between the PINGs that a primary puts in the stream.",
    aliases=("repl-ping-slave-period",),
)
REPL_DISABLE_TCP_NODELAY = Option(
    "repl-disable-tcp-nodelay", Flag(), False, "Let the kernel gather the stream into fewer packets."
)

MIN_REPLICAS_TO_WRITE = Option(
    "min-replicas-to-write",
    Integer(0, INT_MAX),
    0,
    "A primary refuses writes while fewer replicas keep up.",
    aliases=("min-slaves-to-write",),
)
MIN_REPLICAS_MAX_LAG = Option(
    "min-replicas-max-lag",
    Integer(0, INT_MAX),
    10,
    "Seconds since its last acknowledgement for which a replica counts as keeping up.",
    aliases=("min-slaves-max-lag",),
)

DURABILITY = Option(
    "durability",
    Choice("async", "sync"),
    "async",
    "With `sync`, a reply waits until no failover can undo what it shows. Cluster mode only.",
)
DURABILITY_MIN_COPIES = Option(
    "durability-min-copies",
    Integer(1, 64),
    1,
    "With `durability sync`, the fewest disks, the primary's included, that hold an acknowledged write.",
)
DURABILITY_REPLICA_TIMEOUT = Option(
    "durability-replica-timeout",
    Integer(10, INT_MAX),
    1000,
    "Milliseconds that replies wait for a silent replica before it is dropped from the in-sync set.",
)
DURABILITY_HOLD_TIMEOUT = Option(
    "durability-hold-timeout",
    Integer(10, INT_MAX),
    10_000,
    "Milliseconds after which a client whose reply is still held is disconnected, its outcome unknown.",
)

_ALWAYS_STREAMED = "A snapshot is streamed at once, from memory, to each replica that asks."
WITHOUT_EFFECT = (
    Option(
        "rdb-del-sync-files",
        Flag(),
        False,
        "A sync leaves no file unless the node keeps one.",
        no_effect=True,
    ),
    Option("repl-diskless-sync", Flag(), True, _ALWAYS_STREAMED, no_effect=True),
    Option("repl-diskless-sync-delay", Integer(0, INT_MAX), 5, _ALWAYS_STREAMED, no_effect=True),
    Option("repl-diskless-sync-max-replicas", Integer(0, INT_MAX), 0, _ALWAYS_STREAMED, no_effect=True),
)
REPL_DISKLESS_LOAD = Option(
    "repl-diskless-load",
    Choice("disabled", "on-empty-db", "swapdb", "flushdb", "flush-before-load"),
    "disabled",
    "With `swapdb` a replica always loads a snapshot beside its data. Otherwise only if memory holds both.",
)
