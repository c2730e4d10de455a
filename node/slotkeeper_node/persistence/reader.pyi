from collections.abc import Callable

class Reader:
    """Reads `data`, then what `source` returns until that is empty. Every method may raise RdbError."""

    def __init__(
        self,
        data: bytes = b"",
        source: Callable[[], bytes] | None = None,
        pause: Callable[[], object] | None = None,
    ) -> None:
        """`pause` is called after every so much work, so that others can run."""

    @property
    def offset(self) -> int: ...
    @property
    def checksum(self) -> int:
        """Of all that has been read."""

    def byte(self) -> int: ...
    def length(self) -> int: ...
    def integer(self, size: int) -> int:
        """A signed little-endian number of `size` bytes."""

    def raw(self, count: int) -> bytes: ...
    def string(self) -> bytes: ...
    def strings(self, count: int) -> list[bytes]: ...
    def spend(self, work: int) -> int:
        """Counts work done outside the reader, in bytes, towards the next pause."""

def unsealed(payload: bytes, newest_version: int, pause: Callable[[], object] | None) -> Reader:
    """A reader of what DUMP returned. Raises PayloadError if its version or its checksum is wrong."""
