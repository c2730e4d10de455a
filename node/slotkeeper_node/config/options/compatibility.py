"""Redis options that are checked and remembered, so that existing files load, but change nothing here."""

from typing import Any, TypeVar

from slotkeeper_node.config.kinds import INT_MAX, Choice, Flag, Integer, Kind, Size, Text, Words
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


def _ignored(name: str, kind: Kind[T], default: T, reason: str, **traits: Any) -> Option[T]:
    return Option(name, kind, default, reason, no_effect=True, **traits)


IGNORED = (
    _ignored("io-threads", Integer(1, 128), 1, _ONE_THREAD, mutable=False),
    _ignored("io-threads-do-reads", Flag(), False, _ONE_THREAD, mutable=False),
    _ignored("server_cpulist", Text(), "", _NO_PINNING, mutable=False),
    _ignored("bio_cpulist", Text(), "", _NO_PINNING, mutable=False),
    _ignored("aof_rewrite_cpulist", Text(), "", _NO_PINNING, mutable=False),
    _ignored("bgsave_cpulist", Text(), "", _NO_PINNING, mutable=False),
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
    _ignored("use-exit-on-panic", Flag(), False, "It serves Redis's own test suite.", hidden=True),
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
