"""Hands a group's entries to its consumers, and records that in a form that replays the same anywhere."""

from dataclasses import dataclass

from slotkeeper_node.commands.lookups import Reading
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.protocol.errors import CommandError, as_text
from slotkeeper_node.store.stream import Stream, format_id
from slotkeeper_node.store.stream_groups import Consumer, Delivery, Group


@dataclass(slots=True)
class OpenGroup:
    """A group as one request works on it."""

    client: Client
    key: bytes
    name: bytes
    stream: Stream
    group: Group

    def consumer(self, name: bytes) -> Consumer:
        """Notes that the consumer was seen, and creates it if need be."""
        if consumer := self.group.consumers.get(name):
            consumer.seen_time = self.client.now
            return consumer
        self.client.changed(self.key, "xgroup-createconsumer")
        self.client.propagate(b"XGROUP", b"CREATECONSUMER", self.key, self.name, name)
        return self.group.add_consumer(name, self.client.now)

    def deliver(self, entry_id: int, consumer: Consumer, time: int, count: int) -> None:
        self._record(entry_id, self.group.deliver(entry_id, consumer, time, count))

    def forget_deleted(self, entry_id: int) -> None:
        """Drops a pending entry that has left the stream. Told to claim it, a replica does the same."""
        self._record(entry_id, self.group.pending[entry_id])
        self.group.acknowledge(entry_id)

    def record_position(self) -> None:
        read = self.group.entries_read
        position = (format_id(self.group.last_id), b"ENTRIESREAD", -1 if read is None else read)
        self._record_command(b"XGROUP", b"SETID", self.key, self.name, *position)

    def _record(self, entry_id: int, delivery: Delivery) -> None:
        claim = (b"XCLAIM", self.key, self.name, delivery.consumer, b"0", format_id(entry_id))
        state = (b"TIME", delivery.time, b"RETRYCOUNT", delivery.count, b"FORCE", b"JUSTID")
        self._record_command(*claim, *state, b"LASTID", format_id(self.group.last_id))

    def _record_command(self, *args: bytes | int) -> None:
        # Not `client.changed`: as in Redis, a delivery disturbs neither WATCH nor a client's cache.
        self.client.journal.change_count += 1
        self.client.propagate(*args)


def open_group(client: Client, key: bytes, name: bytes, context: str = "") -> OpenGroup:
    with Reading(client):
        stream = client.db.get_as(key, Stream)
    if stream is None or name not in stream.groups:
        raise CommandError(
            f"NOGROUP No such key '{as_text(key)}' or consumer group '{as_text(name)}'{context}"
        )
    return OpenGroup(client, key, name, stream, stream.groups[name])


def group_of(stream: Stream, key: bytes, name: bytes) -> Group:
    if name not in stream.groups:
        raise CommandError(f"NOGROUP No such consumer group '{as_text(name)}' for key name '{as_text(key)}'")
    return stream.groups[name]
