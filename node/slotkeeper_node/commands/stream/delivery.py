"""Hands a group's entries to its consumers, and records that in a form that replays the same anywhere."""

from slotkeeper_node.commands.arguments import INT64_MAX
from slotkeeper_node.commands.lookups import Reading
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.protocol.errors import CommandError, as_text
from slotkeeper_node.store.stream import Stream, format_id
from slotkeeper_node.store.stream_groups import Consumer, Delivery, Group


class OpenGroup:
    """A group as one request works on it."""

    def __init__(self, client: Client, key: bytes, name: bytes, stream: Stream) -> None:
        self.client, self.key, self.name = client, key, name
        self.stream, self.group = stream, stream.groups[name]

    def consumer(self, name: bytes) -> Consumer:
        """Notes that the consumer was seen, and creates it if need be."""
        if consumer := self.group.consumers.get(name):
            consumer.seen_time = self.client.now
            return consumer
        self.client.changed(self.key, "xgroup-createconsumer")
        self.client.propagate(b"XGROUP", b"CREATECONSUMER", self.key, self.name, name)
        return self.group.add_consumer(name, self.client.now)

    def deliver(self, entry_id: int, consumer: Consumer, time: int, count: int) -> None:
        self._record(self.group.deliver(entry_id, consumer, time, count))

    def forget_deleted(self, delivery: Delivery) -> None:
        """Drops a pending entry that has left the stream. Told to claim it, a replica does the same."""
        self._record(delivery)
        self.group.acknowledge(delivery.entry_id)

    def record_position(self) -> None:
        if self._note_change():
            read = self.group.entries_read
            position = (format_id(self.group.last_id), b"ENTRIESREAD", -1 if read is None else read)
            self.client.propagate(b"XGROUP", b"SETID", self.key, self.name, *position)

    def _record(self, delivery: Delivery) -> None:
        if self._note_change():
            claim = (b"XCLAIM", self.key, self.name, delivery.consumer, b"0", delivery.id_text)
            state = (b"TIME", delivery.time, b"RETRYCOUNT", delivery.count, b"FORCE", b"JUSTID")
            self.client.propagate(*claim, *state, b"LASTID", format_id(self.group.last_id))

    def _note_change(self) -> bool:
        """Returns whether anyone reads the record of it."""
        # Not `client.changed`: as in Redis, a delivery disturbs neither WATCH nor a client's cache.
        self.client.journal.change_count += 1
        return self.client.journal.is_recording


def open_group(client: Client, key: bytes, name: bytes, context: str = "") -> OpenGroup:
    with Reading(client):
        stream = client.db.get_as(key, Stream)
    if stream is None or name not in stream.groups:
        raise CommandError(
            f"NOGROUP No such key '{as_text(key)}' or consumer group '{as_text(name)}'{context}"
        )
    return OpenGroup(client, key, name, stream)


def one_more(deliveries: int) -> int:
    return min(deliveries + 1, INT64_MAX)


def group_of(stream: Stream, key: bytes, name: bytes) -> Group:
    if name not in stream.groups:
        raise CommandError(f"NOGROUP No such consumer group '{as_text(name)}' for key name '{as_text(key)}'")
    return stream.groups[name]
