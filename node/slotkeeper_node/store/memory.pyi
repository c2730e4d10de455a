def charge(size: int) -> None:
    """Counts memory that data holds outside this allocator. A negative size gives it back."""

def used_memory() -> int: ...
def trim_heap() -> None:
    """Asks the C library to return its free pages to the system."""
