def charge(size: int) -> None:
    """Counts memory that data holds outside this allocator. A negative size gives it back."""

def used_memory() -> int: ...
def move_counts() -> tuple[int, int]:
    """How many blocks compaction has moved so far, and how many it has left where they were."""

def trim_heap() -> None:
    """Asks the C library to return its free pages to the system."""
