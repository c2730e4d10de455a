"""Publishing, subscribing, and PUBSUB."""

from collections.abc import Iterable, Sequence

from slotkeeper_node.commands.subcommands import optional_argument
from slotkeeper_node.config.glob import matcher
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.declaration import Container, command
from slotkeeper_node.dispatch.flags import Audience, Origin
from slotkeeper_node.dispatch.keyspecs import Key, Keys
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.protocol.replies import NO_REPLY, Push, Reply, Several
from slotkeeper_node.pubsub.broker import Broker, Topics

PUBSUB = Container("pubsub", "Inspects channels and subscriptions.")

_REPLICAS = int(Audience.REPLICAS)
_FROM_PRIMARY = Origin.PRIMARY
_TRAITS = "pubsub loading stale"
_LISTEN = f"{_TRAITS} noscript"
_PUBLISH = f"{_TRAITS} fast may_replicate"


def guard_subscriber(client: Client, found: Command, _args: list[bytes]) -> None:
    """RESP2 cannot tell a message from a reply, so a subscriber may ask for little."""
    if (
        client.protocol == 2
        and not found.name.endswith("subscribe")
        and found.name not in ("ping", "quit", "reset")
    ):
        raise CommandError(
            f"ERR Can't execute '{found.name}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET "
            "are allowed in this context"
        )


class PubSubCommands:
    def __init__(self, broker: Broker, *, clustered: bool) -> None:
        self._broker = broker
        self._clustered = clustered

    @command(_PUBLISH)
    def publish(self, client: Client, channel: bytes, message: bytes) -> Reply:
        """Sends a message to a channel's subscribers on every node, and counts those on this one."""
        return self._publish(client, channel, message, False)

    @command(_PUBLISH, Key("not_key"))
    def spublish(self, client: Client, shard_channel: bytes, message: bytes) -> Reply:
        """Sends a message within the shard that owns the channel's slot."""
        return self._publish(client, shard_channel, message, True)

    @command(f"{_LISTEN} sentinel", arity=-2)
    def subscribe(self, client: Client, *channels: bytes) -> Reply:
        """Listens to channels."""
        return self._subscribe(client, self._broker.channels, channels)

    @command(f"{_LISTEN} sentinel", arity=-2)
    def psubscribe(self, client: Client, *patterns: bytes) -> Reply:
        """Listens to all channels that match the patterns."""
        return self._subscribe(client, self._broker.patterns, patterns)

    @command(_LISTEN, Keys("not_key"), arity=-2)
    def ssubscribe(self, client: Client, *shard_channels: bytes) -> Reply:
        """Listens to shard channels."""
        if not client.may_block:
            raise CommandError("ERR SSUBSCRIBE isn't allowed for a DENY BLOCKING client")
        return self._subscribe(client, self._broker.shard_channels, shard_channels)

    @command(f"{_LISTEN} sentinel")
    def unsubscribe(self, client: Client, *channels: bytes) -> Reply:
        """Stops listening to these channels, or to all."""
        return self._unsubscribe(client, self._broker.channels, channels)

    @command(f"{_LISTEN} sentinel")
    def punsubscribe(self, client: Client, *patterns: bytes) -> Reply:
        """Stops listening to these patterns, or to all."""
        return self._unsubscribe(client, self._broker.patterns, patterns)

    @command(_LISTEN, Keys("not_key"))
    def sunsubscribe(self, client: Client, *shard_channels: bytes) -> Reply:
        """Stops listening to these shard channels, or to all."""
        return self._unsubscribe(client, self._broker.shard_channels, shard_channels)

    @command(_TRAITS, name="pubsub|channels")
    def channels(self, client: Client, *pattern: bytes) -> Reply:
        """Lists the channels that have a subscriber."""
        return _names(self._broker.channels, optional_argument(client, pattern))

    @command(_TRAITS, name="pubsub|shardchannels")
    def shard_channels(self, client: Client, *pattern: bytes) -> Reply:
        """Lists the shard channels that have a subscriber."""
        return _names(self._broker.shard_channels, optional_argument(client, pattern))

    @command(_TRAITS, name="pubsub|numsub")
    def count_subscribers(self, _client: Client, *channels: bytes) -> Reply:
        """Counts each channel's subscribers."""
        return _counts(self._broker.channels, channels)

    @command(_TRAITS, name="pubsub|shardnumsub")
    def count_shard_subscribers(self, _client: Client, *shard_channels: bytes) -> Reply:
        """Counts each shard channel's subscribers."""
        return _counts(self._broker.shard_channels, shard_channels)

    @command(_TRAITS, name="pubsub|numpat")
    def count_patterns(self, _client: Client) -> Reply:
        """Counts the patterns that have a subscriber."""
        return len(self._broker.patterns.listeners)

    def _publish(self, client: Client, channel: bytes, message: bytes, sharded: bool) -> int:
        receivers = self._broker.publish(channel, message, sharded)
        if not self._clustered:
            client.journal.record(client.db.index, client.args, client.audience & _REPLICAS)
        elif client.origin is not _FROM_PRIMARY:
            for notify in self._broker.on_published:
                notify(channel, message, sharded)
        return receivers

    def _subscribe(self, client: Client, topics: Topics, names: Sequence[bytes]) -> Reply:
        return _confirm(client, [self._broker.subscribe(client, topics, name) for name in names])

    def _unsubscribe(self, client: Client, topics: Topics, names: Sequence[bytes]) -> Reply:
        leaving: Sequence[bytes | None] = names or list(topics.of(client)) or [None]
        return _confirm(client, [self._broker.unsubscribe(client, topics, name) for name in leaving])


def _confirm(client: Client, confirmations: Iterable[Push]) -> Reply:
    """Confirmations are pushes, so CLIENT REPLY OFF does not hide them."""
    if client.in_exec:
        return Several(confirmations)
    for confirmation in confirmations:
        client.push(confirmation)
    return NO_REPLY


def _names(topics: Topics, pattern: bytes | None) -> Reply:
    return list(filter(matcher(b"*" if pattern is None else pattern), topics.listeners))


def _counts(topics: Topics, names: Sequence[bytes]) -> Reply:
    counts: list[Reply] = []
    for name in names:
        counts += name, len(topics.listeners.get(name, ()))
    return counts
