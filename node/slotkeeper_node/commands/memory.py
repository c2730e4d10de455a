"""MEMORY: what the data, and the process around it, take up."""

from collections.abc import Callable, Mapping

from slotkeeper_node.commands.tips import ON_EVERY_SHARD, REPORT_OF_EVERY_SHARD
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import Container, command
from slotkeeper_node.dispatch.keyspecs import Key
from slotkeeper_node.protocol.errors import SYNTAX, CommandError
from slotkeeper_node.protocol.numbers import parse_integer
from slotkeeper_node.protocol.replies import OK, Reply, Verbatim
from slotkeeper_node.store.database import Database
from slotkeeper_node.store.memory import trim_heap
from slotkeeper_node.store.store import Store

MEMORY = Container("memory", "Reports on memory.")

_MB = 2**20
# Below this, the interpreter's own memory swamps every ratio.
_SMALLEST_JUDGED = 128 * _MB
_LARGEST_USUAL_RATIO = 1.5
# MEMORY STATS's names for these INFO fields.
_SIZES = {
    b"peak.allocated": "used_memory_peak",
    b"total.allocated": "used_memory",
    b"startup.allocated": "used_memory_startup",
    b"replication.backlog": "mem_replication_backlog",
    b"clients.slaves": "mem_clients_slaves",
    b"clients.normal": "mem_clients_normal",
    b"cluster.links": "mem_cluster_links",
    b"aof.buffer": "mem_aof_buffer",
    b"lua.caches": "used_memory_scripts_eval",
    b"functions.caches": "used_memory_functions",
}
# These follow the databases.
_SUMMARY = {
    b"dataset.bytes": "used_memory_dataset",
    b"dataset.percentage": "used_memory_dataset_perc",
    b"peak.percentage": "used_memory_peak_perc",
    b"allocator.allocated": "allocator_allocated",
    b"allocator.active": "allocator_active",
    b"allocator.resident": "allocator_resident",
    b"allocator-fragmentation.ratio": "allocator_frag_ratio",
    b"allocator-fragmentation.bytes": "allocator_frag_bytes",
    b"rss-overhead.ratio": "rss_overhead_ratio",
    b"rss-overhead.bytes": "rss_overhead_bytes",
    b"fragmentation": "mem_fragmentation_ratio",
    b"fragmentation.bytes": "mem_fragmentation_bytes",
}


@command("readonly", Key("RO", index=2), name="memory|usage")
def usage(client: Client, key: bytes, *samples: bytes) -> Reply:
    """Gives the bytes that a key and its value take. The figure is exact, so SAMPLES changes nothing."""
    for place in range(0, len(samples), 2):
        if (
            samples[place].lower() != b"samples"
            or place + 1 == len(samples)
            or parse_integer(samples[place + 1]) < 0
        ):
            raise CommandError(SYNTAX)
    return client.db.memory_usage(key) if key in client.db else None


@command("", name="memory|malloc-stats", tips=REPORT_OF_EVERY_SHARD)
def allocator_statistics(_client: Client) -> Reply:
    """Says that the allocator keeps no statistics."""
    return b"Stats not supported for the current allocator"


@command("", name="memory|purge", tips=ON_EVERY_SHARD)
def purge(_client: Client) -> Reply:
    """Asks the C library to return free pages to the system."""
    trim_heap()
    return OK


class MemoryCommands:
    def __init__(self, store: Store, read_info: Callable[..., Mapping[str, str]]) -> None:
        self._store = store
        self._read_info = read_info

    @command("", name="memory|stats", tips=REPORT_OF_EVERY_SHARD)
    def stats(self, _client: Client) -> Reply:
        """Breaks down the memory in use."""
        figures, keys = self._figures(), self._store.key_count
        per_key = (figures["used_memory"] - figures["used_memory_startup"]) // keys if keys else 0
        tables = sum(db.table_overhead + db.deadline_overhead for db in self._store.databases if len(db))
        return {
            **{name: figures[field] for name, field in _SIZES.items()},
            **{b"db.%d" % db.index: _overheads(db) for db in self._store.databases if len(db)},
            b"overhead.db.hashtable.lut": tables,
            # A table grows a bucket at a time, so none is ever being rehashed.
            b"overhead.db.hashtable.rehashing": 0,
            b"overhead.total": figures["used_memory_overhead"],
            b"db.dict.rehashing.count": 0,
            b"keys.count": keys,
            b"keys.bytes-per-key": per_key,
            **{name: figures[field] for name, field in _SUMMARY.items()},
        }

    @command("", name="memory|doctor", tips=REPORT_OF_EVERY_SHARD)
    def doctor(self, _client: Client) -> Reply:
        """Points out unusual use of memory."""
        sizes = self._figures()
        usual = max(sizes["used_memory"], _SMALLEST_JUDGED) * _LARGEST_USUAL_RATIO
        findings = {
            b"The process holds far more than its data needs. MEMORY PURGE or a restart returns it.": (
                sizes["used_memory_rss"] > usual
            ),
            b"The data was once much larger than it is now.": sizes["used_memory_peak"] > usual,
            b"Clients' buffers are large. CLIENT LIST shows whose.": sizes["mem_clients_normal"] > 64 * _MB,
            b"Replicas are falling behind: their buffers are large.": sizes["mem_clients_slaves"] > 64 * _MB,
        }
        lines = [finding for finding, holds in findings.items() if holds] or [b"Nothing is unusual."]
        return Verbatim(b"\n".join(lines) + b"\n")

    def _figures(self) -> dict[str, float]:
        info = self._read_info(b"memory")
        fields = (*_SIZES.values(), *_SUMMARY.values(), "used_memory_overhead", "used_memory_rss")
        return {field: _number(info[field]) for field in fields}


def _number(text: str) -> float:
    return float(text.rstrip("%")) if "." in text else int(text)


def _overheads(db: Database) -> Reply:
    return {
        b"overhead.hashtable.main": db.table_overhead,
        b"overhead.hashtable.expires": db.deadline_overhead,
    }
