from collections.abc import Callable, Iterable

class Writer:
    def __init__(
        self,
        sink: Callable[[bytes], object],
        compress: bool = True,
        pause: Callable[[], object] | None = None,
    ) -> None:
        """`sink` is given the output in pieces of bounded size. `pause` is called between them."""

    def byte(self, byte: int) -> int: ...
    def length(self, length: int) -> int: ...
    def integer(self, number: int, size: int) -> int:
        """A signed little-endian number of `size` bytes."""

    def raw(self, data: bytes) -> None: ...
    def string(self, text: bytes) -> int: ...
    def strings(self, texts: Iterable[bytes]) -> None: ...
    def scored_strings(self, items: Iterable[tuple[bytes, float]]) -> None: ...
    def finish(self, checksum: bool = True) -> None:
        """Ends with the checksum of all that was written, or with the zeros that stand for none."""
