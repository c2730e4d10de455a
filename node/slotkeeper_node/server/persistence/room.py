"""Whether memory holds a second copy of the data: a primary's snapshot, or the pages of a fork."""

from slotkeeper_node.config.options.memory import MAXMEMORY
from slotkeeper_node.config.options.replication import REPL_DISKLESS_LOAD
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.host import HOST
from slotkeeper_node.store.memory import used_memory
from slotkeeper_node.store.store import Store

# What a container needs for the interpreter and its buffers: this, and a quarter of the rest.
_RESERVE = 64 * 2**20
# Dropping less than this share of the room would not be worth a second reading.
_LEAST_SHARE = 1 / 8


def room_for_both(settings: Settings, store: Store) -> int | None:
    """The `used_memory` that the two may come to. None if they are to be held together whatever it takes."""
    limits = [settings[MAXMEMORY]] if settings[MAXMEMORY] else []
    if container := HOST.system.memory_limit():
        limits.append((container - _RESERVE) * 3 // 4)
    if not limits or not store.key_count or settings[REPL_DISKLESS_LOAD] == "swapdb":
        return None
    return min(limits) if used_memory() > min(limits) * _LEAST_SHARE else None


def has_room_to_fork() -> bool:
    """Writes may come to copy every page."""
    container = HOST.system.memory_limit()
    return container is None or 2 * HOST.system.resident_size() <= container
