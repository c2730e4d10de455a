from collections.abc import Sequence
from typing import Literal

def count_ones(data: bytes) -> int: ...
def combine(operation: Literal["and", "or", "xor"], sources: Sequence[bytes]) -> bytes:
    """As long as the longest source. The others count as padded with zeros."""
