"""Snapshots and the append-only file."""

from slotkeeper_node.config.kinds import INT_MAX, INT_MIN, Choice, Flag, Integer, Kind, Size, Text
from slotkeeper_node.config.option import ConfigError, Option

SavePoints = tuple[tuple[int, int], ...]


class SavePointList(Kind[SavePoints]):
    """Pairs of seconds and changes."""

    multiword = True

    def parse(self, text: str) -> SavePoints:
        words = text.split(" ") if text else []
        if len(words) % 2 or not all(word.isascii() and word.isdigit() and len(word) < 19 for word in words):
            raise ConfigError("Invalid save parameters")
        points = tuple(zip(map(int, words[::2]), map(int, words[1::2]), strict=True))
        if any(seconds < 1 for seconds, _ in points):
            raise ConfigError("Invalid save parameters")
        return points

    def repeat(self, current: SavePoints, text: str) -> SavePoints:
        return current + self.parse(text) if text else ()

    def render(self, value: SavePoints) -> str:
        return " ".join(f"{seconds} {changes}" for seconds, changes in value)

    def lines(self, value: SavePoints) -> list[list[str]]:
        return [[str(seconds), str(changes)] for seconds, changes in value] or [[""]]


class FileName(Text):
    def __init__(self, option: str, noun: str = "filename") -> None:
        self.option = option
        self.noun = noun

    def parse(self, text: str) -> str:
        if not text:
            raise ConfigError(f"{self.option} can't be empty")
        if set(text) & set("/\\\0") or text in (".", ".."):
            raise ConfigError(f"{self.option} can't be a path, just a {self.noun}")
        return text


SAVE: Option[SavePoints] = Option(
    "save",
    SavePointList(),
    ((3600, 1), (300, 100), (60, 10000)),
    "Take a snapshot after so many seconds if there were so many changes. Empty means never.",
)
DBFILENAME = Option("dbfilename", FileName("dbfilename"), "dump.rdb", "The snapshot's file.", protected=True)
RDB_COMPRESSION = Option("rdbcompression", Flag(), True, "Compress strings in snapshots and DUMP payloads.")
RDB_CHECKSUM = Option("rdbchecksum", Flag(), True, "Write and verify snapshots' checksums.", mutable=False)
STOP_WRITES_ON_BGSAVE_ERROR = Option(
    "stop-writes-on-bgsave-error", Flag(), True, "Refuse writes while snapshots fail."
)
RDB_SAVE_INCREMENTAL_FSYNC = Option(
    "rdb-save-incremental-fsync", Flag(), True, "Hand a snapshot to the disk as it is written."
)
SNAPSHOT_METHOD = Option(
    "snapshot-method",
    Choice("walk", "fork"),
    "walk",
    "Whether the node writes snapshots between requests, which saves memory, or has a forked process do it.",
)

APPENDONLY = Option("appendonly", Flag(), False, "Log every write.", deny_loading=True)
APPENDFSYNC = Option(
    "appendfsync", Choice("everysec", "always", "no"), "everysec", "When the log is forced to disk."
)
APPENDFILENAME = Option(
    "appendfilename",
    FileName("appendfilename"),
    "appendonly.aof",
    "What the names of the log's files begin with.",
    mutable=False,
)
APPENDDIRNAME = Option(
    "appenddirname", FileName("appenddirname", "dirname"), "appendonlydir", "The log's folder.", mutable=False
)
NO_APPENDFSYNC_ON_REWRITE = Option(
    "no-appendfsync-on-rewrite", Flag(), False, "Leave out `everysec` fsyncs during a snapshot or a rewrite."
)
AUTO_AOF_REWRITE_PERCENTAGE = Option(
    "auto-aof-rewrite-percentage",
    Integer(0, INT_MAX),
    100,
    "Rewrite the log once it has grown by this much. 0 means never.",
)
AUTO_AOF_REWRITE_MIN_SIZE = Option(
    "auto-aof-rewrite-min-size", Size(), 64 * 2**20, "The size below which the log is not rewritten."
)
AOF_LOAD_TRUNCATED = Option("aof-load-truncated", Flag(), True, "Cut a torn tail off the log, and start.")
AOF_USE_RDB_PREAMBLE = Option(
    "aof-use-rdb-preamble", Flag(), True, "Write the log's base as a snapshot, not as commands."
)
AOF_TIMESTAMP_ENABLED = Option(
    "aof-timestamp-enabled", Flag(), False, "Note the time in the log, for redis-check-aof to cut at."
)
AOF_REWRITE_INCREMENTAL_FSYNC = Option(
    "aof-rewrite-incremental-fsync", Flag(), True, "Hand the log's new base to the disk as it is written."
)
AOF_DISABLE_AUTO_GC = Option("aof-disable-auto-gc", Flag(), False, "Keep the files that a rewrite replaces.")

RDB_KEY_SAVE_DELAY = Option(
    "rdb-key-save-delay",
    Integer(INT_MIN, INT_MAX),
    0,
    "For tests: microseconds to wait after saving each key. -N means one microsecond every N keys.",
    hidden=True,
)
KEY_LOAD_DELAY = Option(
    "key-load-delay", Integer(INT_MIN, INT_MAX), 0, "For tests: the same after loading each.", hidden=True
)

_UNUSED = (
    Option(
        "sanitize-dump-payload",
        Choice("no", "yes", "clients"),
        "no",
        "Every snapshot and payload is checked in full.",
        no_effect=True,
    ),
    Option(
        "loading-process-events-interval-bytes",
        Integer(1024, INT_MAX),
        2 * 2**20,
        "Loading makes way for clients every few milliseconds.",
        hidden=True,
        no_effect=True,
    ),
)
