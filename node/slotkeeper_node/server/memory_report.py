"""INFO memory, as far as every node has it."""

from slotkeeper_node.commands.info import Fields, human_size
from slotkeeper_node.config.options.memory import MAXMEMORY, MAXMEMORY_POLICY
from slotkeeper_node.dispatch.flags import Mark
from slotkeeper_node.host import HOST
from slotkeeper_node.reclaiming.memory import STARTUP_CHARGE
from slotkeeper_node.server.common_parts import CommonParts
from slotkeeper_node.store import slabs
from slotkeeper_node.store.memory import used_memory


class MemoryReport:
    def __init__(self, parts: CommonParts) -> None:
        self._parts = parts
        self._peak = used_memory()
        if parts.mode != "sentinel":
            parts.info.add("memory", self._section)

    def note_peak(self) -> None:
        self._peak = max(self._peak, used_memory())

    def _section(self) -> Fields:
        parts, used, resident = self._parts, used_memory(), HOST.system.resident_size()
        self.note_peak()
        sizes = {
            "used_memory": used,
            "used_memory_rss": resident,
            "used_memory_peak": self._peak,
            "total_system_memory": HOST.system.total_memory,
            "maxmemory": parts.settings[MAXMEMORY],
        }
        fields: dict[str, object] = {}
        for name, size in sizes.items():
            fields |= {name: size, f"{name}_human": human_size(size)}
        buffers = {True: 0, False: 0}
        for connection in parts.clients.connections():
            buffers[connection.has(Mark.REPLICA)] += connection.input_size + connection.output_size
        overhead = STARTUP_CHARGE + sum(
            db.table_overhead + db.deadline_overhead for db in parts.store.databases
        )
        return fields | {
            "used_memory_peak_perc": f"{used / self._peak:.2%}",
            "used_memory_overhead": overhead,
            "used_memory_startup": STARTUP_CHARGE,
            "used_memory_dataset": used - overhead,
            "used_memory_dataset_perc": f"{(used - overhead) / max(used - STARTUP_CHARGE, 1):.2%}",
            "maxmemory_policy": parts.settings[MAXMEMORY_POLICY],
            **_allocator_fields(used, resident),
            "mem_fragmentation_ratio": resident / used,
            "mem_fragmentation_bytes": resident - used,
            "mem_not_counted_for_evict": 0,
            "mem_clients_slaves": buffers[True],
            "mem_clients_normal": buffers[False],
            "mem_allocator": "slabs",
            "lazyfree_pending_objects": parts.store.garbage_count,
            "lazyfreed_objects": parts.store.collected,
        }


def _allocator_fields(used: int, resident: int) -> Fields:
    """Only the resident part of a slab is counted, so `active` and `resident` are one figure."""
    held = used + (slabs.idle_bytes() if HOST.system.has_own_memory else 0)
    return {
        "allocator_allocated": used,
        "allocator_active": held,
        "allocator_resident": held,
        "allocator_frag_ratio": held / used,
        "allocator_frag_bytes": held - used,
        "rss_overhead_ratio": resident / held,
        "rss_overhead_bytes": resident - held,
    }
