def idle_bytes() -> int:
    """The resident memory of slabs that holds no block."""

def begin_draining() -> bool:
    """Picks the slabs that the others have room for, and fills them no more. False if there are none."""

def end_draining() -> None:
    """Puts those that are not empty yet back to use."""

def drained_bytes() -> int:
    """What has gone back to the system since `begin_draining`."""

def signal_growth(fd: int, size: int) -> None:
    """Writes one byte to `fd` once `size` more bytes have been taken for slabs and large blocks."""
