from collections.abc import Callable, Iterator

from slotkeeper_node.persistence.reader import Reader
from slotkeeper_node.store.database import Database
from slotkeeper_node.store.value import Value

def read_records(
    reader: Reader,
    database: Database,
    read_value: Callable[[Reader, int], bytes | Value | None],
    after_each: Callable[[], object] | None,
) -> int:
    """Stores keys until it meets an opcode that is not about a key, and returns that."""

def stored_value(database: Database, key: bytes) -> bytes | Value | None:
    """The value even if it has expired, with no side effect."""

def stored_keys(database: Database) -> Iterator[bytes]:
    """Every key, expired or not. The database must not change meanwhile."""

def stored_items(database: Database) -> Iterator[tuple[bytes, bytes | Value, int | None]]:
    """Every key, expired or not, with its value and deadline. The database must not change meanwhile."""
