from collections.abc import Callable
from typing import Any

from slotkeeper_node.dispatch.declaration import Declaration

class Command:
    handler: Callable[..., Any] | None
    refine_flags: Callable[[list[bytes], int], int] | None
    """For a command whose flags depend on the request, as a script's do: (args, flags) -> flags."""
    rejected_calls: int
    failed_calls: int

    def __init__(self, declaration: Declaration, handler: Callable[..., Any] | None) -> None: ...
    @property
    def declaration(self) -> Declaration: ...
    @property
    def name(self) -> str: ...
    @property
    def flags(self) -> int: ...
    @property
    def subcommands(self) -> dict[bytes, Command]: ...
    def has(self, flags: int) -> bool:
        """Whether it has any of these flags."""

    def keys(self, args: list[bytes]) -> list[bytes]:
        """The keys (or shard channels) that a request names."""

    @property
    def calls(self) -> int: ...
    @property
    def nanoseconds(self) -> int: ...
    @property
    def histogram(self) -> list[int]:
        """Item n counts the calls that took up to 2**n microseconds and do not fit an earlier item."""

    def reset_statistics(self) -> None: ...
