"""Look-ups by a command that writes."""

from slotkeeper_node.dispatch.client import Client


class Reading:
    """Within it, look-ups count as hits and misses and cause `keymiss` events, as a read's do."""

    def __init__(self, client: Client) -> None:
        self._access = client.db.access

    def __enter__(self) -> None:
        self._was_writing, self._access.writing = self._access.writing, False

    def __exit__(self, *_: object) -> None:
        self._access.writing = self._was_writing
