from collections.abc import Iterable

def unpack_listpack(blob: bytes) -> list[bytes]:
    """The elements, with numbers as text, or RdbError."""

def pack_listpack(elements: Iterable[bytes | int]) -> bytes: ...
