from collections.abc import Callable

def follow(time_ns: Callable[[], int] | None) -> None:
    """None stands for the system's clock."""
