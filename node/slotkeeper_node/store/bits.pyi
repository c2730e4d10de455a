from collections.abc import Sequence
from typing import Literal

from slotkeeper_node.store.database import Database

def count_ones(data: bytes) -> int: ...
def combine(operation: Literal["and", "or", "xor"], sources: Sequence[bytes]) -> bytes:
    """As long as the longest source. The others count as padded with zeros."""

def read_bits(db: Database, key: bytes, offset: int, width: int) -> int:
    """Up to 64, as an unsigned number. Those beyond the string are zeros. Ask `string_length` first."""

def write_bits(db: Database, key: bytes, offset: int, width: int, bits: int) -> None:
    """Raises IndexError unless the string has them."""
