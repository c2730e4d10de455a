"""Who listens to which channels, and the delivery of messages to them."""

from collections.abc import Callable, Collection, Container

from slotkeeper_node.config.glob import Matcher, matcher
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.connection import push_to_all
from slotkeeper_node.dispatch.flags import Mark
from slotkeeper_node.protocol.replies import Push
from slotkeeper_node.store.slots import key_slot


class Topics:
    """The subscriptions of one kind, found both by topic and by client, each in order of arrival."""

    def __init__(self, prefix: bytes) -> None:
        # What the kind's replies start with: `psubscribe`, `smessage` and so on.
        self.prefix = prefix
        self._kind = prefix + b"message"
        self.listeners: dict[bytes, dict[Client, None]] = {}
        self._by_client: dict[Client, dict[bytes, None]] = {}

    def of(self, client: Client) -> Collection[bytes]:
        return self._by_client.get(client, ())

    def add(self, client: Client, topic: bytes) -> None:
        self.listeners.setdefault(topic, {})[client] = None
        self._by_client.setdefault(client, {})[topic] = None

    def remove(self, client: Client, topic: bytes) -> None:
        if topic not in self.of(client):
            return
        del self._by_client[client][topic], self.listeners[topic][client]
        if not self._by_client[client]:
            del self._by_client[client]
        if not self.listeners[topic]:
            del self.listeners[topic]

    def deliver(self, topic: bytes, *parts: bytes) -> int:
        # A push may close a client whose output is over its limit, which changes the listeners.
        listeners = tuple(self.listeners.get(topic, ()))
        push_to_all(listeners, Push((self._kind, topic, *parts)))
        return len(listeners)


class Broker:
    def __init__(self) -> None:
        self.channels = Topics(b"")
        self.patterns = Topics(b"p")
        self.shard_channels = Topics(b"s")
        self.on_published: list[Callable[[bytes, bytes, bool], None]] = []
        """Told the (channel, message, sharded) that a client of a cluster's node has published."""
        self._matchers: dict[bytes, Matcher] = {}

    def publish(self, channel: bytes, message: bytes, sharded: bool = False) -> int:
        """Delivers to this node's subscribers only, and counts them."""
        if sharded:
            return self.shard_channels.deliver(channel, message)
        receivers = self.channels.deliver(channel, message) if channel in self.channels.listeners else 0
        for pattern in [pattern for pattern, each in self._matchers.items() if each.matches(channel)]:
            receivers += self.patterns.deliver(pattern, channel, message)
        return receivers

    def subscribe(self, client: Client, topics: Topics, topic: bytes) -> Push:
        topics.add(client, topic)
        if topics is self.patterns and topic not in self._matchers:
            self._matchers[topic] = matcher(topic)
        client.mark(Mark.SUBSCRIBED)
        client.on_close(self.forget)
        return Push((topics.prefix + b"subscribe", topic, self._count(client, topics)))

    def unsubscribe(self, client: Client, topics: Topics, topic: bytes | None) -> Push:
        if topic is not None:
            topics.remove(client, topic)
            if topic not in self.patterns.listeners:
                self._matchers.pop(topic, None)
        if not (self._count(client, self.channels) or self._count(client, self.shard_channels)):
            client.mark(Mark.SUBSCRIBED, False)
        return Push((topics.prefix + b"unsubscribe", topic, self._count(client, topics)))

    def forget(self, client: Client) -> None:
        """Ends all of a client's subscriptions without telling it."""
        for topics in (self.channels, self.patterns, self.shard_channels):
            for topic in list(topics.of(client)):
                self.unsubscribe(client, topics, topic)

    def give_up_slots(self, slots: Container[int]) -> None:
        """Unsubscribes everyone from the shard channels of slots that this shard no longer serves."""
        topics = self.shard_channels
        for channel in [channel for channel in topics.listeners if key_slot(channel) in slots]:
            for client in tuple(topics.listeners.get(channel, ())):
                client.push(self.unsubscribe(client, topics, channel))

    def statistics(self) -> dict[str, int]:
        return {
            "pubsub_channels": len(self.channels.listeners),
            "pubsub_patterns": len(self.patterns.listeners),
            "pubsubshard_channels": len(self.shard_channels.listeners),
        }

    def _count(self, client: Client, topics: Topics) -> int:
        if topics is self.shard_channels:
            return len(topics.of(client))
        return len(self.channels.of(client)) + len(self.patterns.of(client))
