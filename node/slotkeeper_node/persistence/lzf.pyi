def decompress(packed: bytes, length: int) -> bytes:
    """The `length` bytes that `packed` stands for, or RdbError."""
