SLOT_COUNT: int

def key_slot(key: bytes) -> int:
    """CRC16 of the key, or of its hash tag if it has one, modulo 16,384."""
