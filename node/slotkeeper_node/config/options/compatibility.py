"""Options of Redis and Valkey that are checked and remembered, so that files load, but change nothing."""

from typing import Any, TypeVar

from slotkeeper_node.config.kinds import INT_MAX, ULONG_MAX, Choice, Flag, Integer, Kind, Size, Text, Words
from slotkeeper_node.config.option import Option

T = TypeVar("T")

_ONE_THREAD = "One thread serves all clients."
_NO_PINNING = "Pin the whole process instead, with taskset or the kubelet's CPU manager."
_NO_JEMALLOC = "It tunes jemalloc, which the node does not use."
_COMPACTION = "The node always compacts its data, at a pace of its own."
_FREEING = "The node chooses when to free a value; the key is gone at once either way."
_NO_TITLE = "The process keeps the title that it was started with."
_NO_OOM_SCORE = "The score is left to the service manager or the kubelet."
_PYTHON_SSL = "Python's ssl module does not expose this setting."
_SLOWLOG_ONLY = "SLOWLOG is the only log of commands."
_SLOWLOG_ENTRY = "A SLOWLOG entry keeps up to 32 arguments of up to 128 bytes."
_KEY_BY_KEY = "Slots move key by key, with MIGRATE."
_ONE_CHANNEL = "A full sync uses one connection."
_LOG_FORMAT = "The log always has Redis's line format."
_ACCEPTING = "The event loop sets the pace at which connections are accepted."
_BATCHES = "Pipelined requests are read ahead in batches of 16."
_PLAIN_TCP = "Connections use plain TCP."
_DAMAGED_LOG = "A damaged log stops the start. Only a torn tail is cut off, under `aof-load-truncated`."
_NO_SUCH_TYPE = "The node has no arrays and no vector sets."
_NO_IDEMPOTENCE = "XADD takes no idempotency keys."
_SMALL_SETS = "A set of strings stays packed up to 128 members of 64 bytes."
_THEIR_TESTS = "It serves the other server's own test suite."
_GOSSIP = "Heartbeats follow `cluster-node-timeout`, and each tells of a tenth of the members."


class SizeOrOff(Size):
    def parse(self, text: str) -> int:
        return -1 if text == "-1" else super().parse(text)


def _ignored(name: str, kind: Kind[T], default: T, reason: str, **traits: Any) -> Option[T]:
    return Option(name, kind, default, reason, no_effect=True, **traits)


IGNORED = (
    _ignored("io-threads", Integer(1, 256), 1, _ONE_THREAD, mutable=False),
    _ignored("io-threads-do-reads", Flag(), False, _ONE_THREAD, mutable=False),
    *(
        _ignored(name, Text(), "", _NO_PINNING, mutable=False, aliases=(name.replace("_", "-"),))
        for name in ("server_cpulist", "bio_cpulist", "aof_rewrite_cpulist", "bgsave_cpulist")
    ),
    _ignored("jemalloc-bg-thread", Flag(), True, _NO_JEMALLOC),
    _ignored("activedefrag", Flag(), False, _COMPACTION),
    _ignored("active-defrag-cycle-min", Integer(1, 99), 1, _COMPACTION),
    _ignored("active-defrag-cycle-max", Integer(1, 99), 25, _COMPACTION),
    _ignored("active-defrag-threshold-lower", Integer(0, 1000), 10, _COMPACTION),
    _ignored("active-defrag-threshold-upper", Integer(0, 1000), 100, _COMPACTION),
    _ignored("active-defrag-max-scan-fields", Integer(1), 1000, _COMPACTION),
    _ignored("active-defrag-ignore-bytes", Size(1), 100 * 2**20, _COMPACTION),
    _ignored("lazyfree-lazy-eviction", Flag(), False, _FREEING),
    _ignored("lazyfree-lazy-expire", Flag(), False, _FREEING),
    _ignored("lazyfree-lazy-server-del", Flag(), False, _FREEING),
    _ignored("lazyfree-lazy-user-del", Flag(), False, _FREEING),
    _ignored("lazyfree-lazy-user-flush", Flag(), False, _FREEING),
    _ignored("replica-lazy-flush", Flag(), False, _FREEING, aliases=("slave-lazy-flush",)),
    _ignored(
        "replica-ignore-disk-write-errors",
        Flag(),
        False,
        "A replica follows its primary even when its disk fails.",
    ),
    _ignored("activerehashing", Flag(), True, "The key table needs no background rehashing."),
    _ignored("dynamic-hz", Flag(), True, "The background rate is always `hz`."),
    _ignored("set-proc-title", Flag(), True, _NO_TITLE, mutable=False),
    _ignored("proc-title-template", Text(), "{title} {listen-addr} {server-mode}", _NO_TITLE),
    _ignored("always-show-logo", Flag(), False, "There is no logo.", mutable=False),
    _ignored("ignore-warnings", Text(), "", "The node makes none of the kernel checks that it silences."),
    _ignored("crash-memcheck-enabled", Flag(), True, "The node runs no memory test after a crash."),
    _ignored("use-exit-on-panic", Flag(), False, _THEIR_TESTS, hidden=True),
    _ignored(
        "watchdog-period", Integer(0, INT_MAX), 0, "Use SLOWLOG and LATENCY to find stalls.", hidden=True
    ),
    _ignored("oom-score-adj", Choice("no", "yes", "relative", "absolute"), "no", _NO_OOM_SCORE),
    _ignored("oom-score-adj-values", Words(), ("0", "200", "800"), _NO_OOM_SCORE),
    _ignored(
        "disable-thp",
        Flag(),
        True,
        "Small keys and values never use huge pages. The rest is left to the system.",
        mutable=False,
    ),
    _ignored("socket-mark-id", Integer(0, 2**32 - 1), 0, "Sockets are not marked.", mutable=False),
    _ignored(
        "enable-module-command",
        Choice("no", "yes", "local"),
        "no",
        "Modules cannot be loaded.",
        mutable=False,
    ),
    _ignored("tls-ciphersuites", Text(), "", _PYTHON_SSL),
    _ignored("tls-session-cache-size", Integer(0, INT_MAX), 20 * 1024, _PYTHON_SSL),
    _ignored("tls-session-cache-timeout", Integer(0, INT_MAX), 300, _PYTHON_SSL),
)

# Since Redis 7.2, in either line or both.
IGNORED_LATER = (
    _ignored("active-defrag-cycle-us", Integer(0, 100_000), 500, _COMPACTION),
    _ignored("aof-load-broken", Flag(), False, _DAMAGED_LOG),
    _ignored("aof-load-broken-max-size", Size(), 4096, _DAMAGED_LOG),
    _ignored("aof-load-corrupt-tail-max-size", Size(), 0, _DAMAGED_LOG),
    _ignored("array-slice-size", Integer(256, 65536), 4096, _NO_SUCH_TYPE),
    _ignored("array-sparse-kmax", Integer(0, 256), 10, _NO_SUCH_TYPE),
    _ignored("array-sparse-kmin", Integer(0, 256), 5, _NO_SUCH_TYPE),
    _ignored("availability-zone", Text(), "", "Clients are not told a node's zone in INFO or HELLO."),
    _ignored("cluster-announce-human-nodename", Text(), "", "The log names members by their IDs."),
    _ignored("cluster-compatibility-sample-ratio", Integer(0, 100), 0, "Commands are not sampled."),
    _ignored(
        "cluster-config-save-behavior",
        Choice("sync", "best-effort"),
        "sync",
        "A vote or a claim to slots is always on disk before it is sent.",
    ),
    _ignored("cluster-message-gossip-perc", Integer(1, 100), 10, _GOSSIP, hidden=True),
    _ignored("cluster-ping-interval", Integer(), 0, _GOSSIP, hidden=True),
    _ignored("cluster-slot-migration-handoff-max-lag-bytes", Size(), 2**20, _KEY_BY_KEY),
    _ignored("cluster-slot-migration-log-max-len", Integer(), 1000, _KEY_BY_KEY),
    _ignored("cluster-slot-migration-max-archived-tasks", Integer(), 32, _KEY_BY_KEY, hidden=True),
    _ignored("cluster-slot-migration-sync-buffer-drain-timeout", Integer(), 60_000, _KEY_BY_KEY, hidden=True),
    _ignored("cluster-slot-migration-write-pause-timeout", Integer(), 10_000, _KEY_BY_KEY),
    _ignored("commandlog-large-reply-max-len", Integer(), 128, _SLOWLOG_ONLY),
    _ignored("commandlog-large-request-max-len", Integer(), 128, _SLOWLOG_ONLY),
    _ignored("commandlog-reply-larger-than", SizeOrOff(), 2**20, _SLOWLOG_ONLY),
    _ignored("commandlog-request-larger-than", SizeOrOff(), 2**20, _SLOWLOG_ONLY),
    _ignored("debug-context", Text(), "", _THEIR_TESTS, hidden=True),
    _ignored("dual-channel-replication-enabled", Flag(), False, _ONE_CHANNEL),
    _ignored("enable-debug-assert", Flag(), False, _THEIR_TESTS, hidden=True, mutable=False),
    _ignored("events-per-io-thread", Integer(0, INT_MAX), 2, _ONE_THREAD, hidden=True),
    _ignored("extended-redis-compatibility", Flag(), False, "The node always answers as Redis."),
    _ignored(
        "hide-user-data-from-log",
        Flag(),
        False,
        "A crash report never shows a request or a value. A key that cannot be loaded is always named.",
    ),
    _ignored("io-threads-always-active", Flag(), False, _ONE_THREAD, hidden=True),
    _ignored("key-memory-histograms", Flag(), False, "INFO has no histograms of keys."),
    _ignored(
        "lazyexpire-nested-arbitrary-keys",
        Flag(),
        True,
        "Expiry works the same inside transactions and scripts.",
        hidden=True,
    ),
    _ignored("locale-collate", Text(), "", "SORT compares bytes, so that every node gives one order."),
    _ignored("log-format", Choice("legacy", "logfmt", "json"), "legacy", _LOG_FORMAT),
    _ignored("log-timestamp-format", Choice("legacy", "iso8601", "milliseconds"), "legacy", _LOG_FORMAT),
    _ignored("lookahead", Integer(1, INT_MAX), 16, _BATCHES),
    _ignored(
        "lua-enable-insecure-api",
        Flag(),
        False,
        "The Lua sandbox cannot be widened.",
        aliases=("lua-enable-deprecated-api",),
        hidden=True,
    ),
    _ignored("max-new-connections-per-cycle", Integer(1, 1000), 10, _ACCEPTING),
    _ignored("max-new-tls-connections-per-cycle", Integer(1, 1000), 1, _ACCEPTING),
    _ignored("min-io-threads-avoid-copy-reply", Integer(0, INT_MAX), 7, _ONE_THREAD, hidden=True),
    _ignored("min-string-size-avoid-copy-reply", Size(), 16_384, _ONE_THREAD, hidden=True),
    _ignored("min-string-size-avoid-copy-reply-threaded", Size(), 65_536, _ONE_THREAD, hidden=True),
    _ignored("mptcp", Flag(), False, _PLAIN_TCP, mutable=False),
    _ignored("prefetch-batch-max-size", Integer(0, 128), 16, _BATCHES),
    _ignored(
        "rdb-version-check",
        Choice("strict", "relaxed"),
        "strict",
        "A snapshot in a format that the node does not know is always refused.",
    ),
    _ignored("rdma-bind", Words(), (), _PLAIN_TCP),
    _ignored("rdma-completion-vector", Integer(-1, 1024), -1, _PLAIN_TCP, mutable=False),
    _ignored("rdma-rx-size", Size(), 2**20, _PLAIN_TCP, mutable=False),
    _ignored("repl-mptcp", Flag(), False, _PLAIN_TCP, mutable=False),
    _ignored("repl-rdb-channel", Flag(), True, _ONE_CHANNEL, hidden=True),
    _ignored("replica-full-sync-buffer-limit", Size(0, ULONG_MAX), 0, _ONE_CHANNEL),
    _ignored("set-max-listpack-entries", Integer(), 128, _SMALL_SETS),
    _ignored("set-max-listpack-value", Size(), 64, _SMALL_SETS),
    _ignored("slot-migration-max-failover-repl-bytes", SizeOrOff(), 0, _KEY_BY_KEY),
    _ignored("slowlog-entry-max-argc", Integer(2, INT_MAX), 32, _SLOWLOG_ENTRY),
    _ignored("slowlog-entry-max-string-len", Size(1), 128, _SLOWLOG_ENTRY),
    _ignored("stream-idmp-duration", Integer(1, 86_400), 100, _NO_IDEMPOTENCE),
    _ignored("stream-idmp-maxsize", Integer(1, 10_000), 100, _NO_IDEMPOTENCE),
    _ignored(
        "tls-auto-reload-interval", Integer(0, INT_MAX), 0, "Certificate files are checked every second."
    ),
    _ignored("vset-force-single-threaded-execution", Flag(), False, _NO_SUCH_TYPE),
)
