def crc64(data: bytes, crc: int = 0) -> int:
    """The checksum of `data`, continuing from that of what came before it."""
