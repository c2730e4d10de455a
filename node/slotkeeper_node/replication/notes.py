"""Small facts about a shard that travel in order with its writes, such as which slots are on the move.

In the stream a change is `PING <payload>`, and in a snapshot the lot is one AUX field. Redis ignores both.
"""

import json
from collections.abc import Callable

from slotkeeper_node.protocol.errors import as_bytes, as_text

AUX_FIELD = "slotkeeper-notes"
# Followed by a slot's number, the topic of a slot that is being imported or migrated.
SLOT_NOTES = "slot/"
# The name by which a shard's primaries, past and present, are known to the targets of their MIGRATEs.
SHARD_NAME = "shard"

_MARK = b"slotkeeper-note:"

Watcher = Callable[[str, bytes | None], object]


class Notes:
    def __init__(self, send: Callable[[bytes], object]) -> None:
        """`send` puts a payload into the stream."""
        self._send = send
        self._values: dict[str, bytes] = {}
        self._watchers: list[tuple[str, Watcher]] = []

    def get(self, topic: str) -> bytes | None:
        return self._values.get(topic)

    def items(self, prefix: str) -> list[tuple[str, bytes]]:
        return [(topic, value) for topic, value in self._values.items() if topic.startswith(prefix)]

    def set(self, topic: str, value: bytes | None) -> None:
        """On a primary: changes a note here and on the replicas. A topic has no `=`; None removes it."""
        if self._store(topic, value):
            self._send(_MARK + as_bytes(topic) + (b"" if value is None else b"=" + value))

    def watch(self, prefix: str, watcher: Watcher) -> None:
        """Calls back when a primary's stream, a snapshot or a log changes a note."""
        self._watchers.append((prefix, watcher))

    def receive(self, payload: bytes) -> bool:
        """False if the payload is not a note."""
        if not payload.startswith(_MARK):
            return False
        topic, has_value, value = payload.removeprefix(_MARK).partition(b"=")
        self._learn(as_text(topic), value if has_value else None)
        return True

    def dump(self) -> str:
        return json.dumps({topic: as_text(value) for topic, value in self._values.items()})

    def load(self, dumped: str | None) -> None:
        """Replaces every note. What cannot be read counts as no notes, like a snapshot that Redis made."""
        try:
            values = {topic: as_bytes(text) for topic, text in json.loads(dumped or "{}").items()}
        except (ValueError, AttributeError, RecursionError):
            values = {}
        for topic in list(self._values | values):
            self._learn(topic, values.get(topic))

    def _learn(self, topic: str, value: bytes | None) -> None:
        if self._store(topic, value):
            for prefix, watcher in self._watchers:
                if topic.startswith(prefix):
                    watcher(topic, value)

    def _store(self, topic: str, value: bytes | None) -> bool:
        if self._values.get(topic) == value:
            return False
        if value is None:
            del self._values[topic]
        else:
            self._values[topic] = value
        return True
