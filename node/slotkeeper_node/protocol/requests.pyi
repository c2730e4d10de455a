class RequestParser:
    max_bulk_length: int
    allow_inline: bool
    authenticated: bool
    """While false, only the small requests that logging in takes are accepted."""

    def __init__(self, *, max_bulk_length: int = ..., allow_inline: bool = True) -> None: ...
    @property
    def consumed(self) -> int:
        """The offset in the stream at which the last whole request ended."""

    def feed(self, data: bytes) -> None: ...
    def next_request(self) -> list[bytes] | None:
        """The next whole request, never an empty one. Raises ProtocolError."""

    def backlog(self) -> int:
        """The memory held by input that has not been returned as a request yet."""
