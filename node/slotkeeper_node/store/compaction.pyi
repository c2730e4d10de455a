from collections.abc import Sequence

from slotkeeper_node.store.database import Database

class Compaction:
    """One pass over the databases. It may be stepped only between commands."""

    def __init__(self, databases: Sequence[Database]) -> None: ...
    @property
    def keys_seen(self) -> int: ...
    @property
    def keys_moved(self) -> int: ...
    def step(self) -> bool:
        """Moves a few blocks. True while there is more to do."""
