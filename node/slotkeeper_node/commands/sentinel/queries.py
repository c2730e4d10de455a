"""What clients and other sentinels ask a sentinel."""

from slotkeeper_node.commands.sentinel.host import TRAITS, Host, monitor_named
from slotkeeper_node.commands.sentinel.views import describe
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import Container, command
from slotkeeper_node.protocol.errors import CommandError, as_bytes, as_text
from slotkeeper_node.protocol.numbers import parse_integer
from slotkeeper_node.protocol.replies import NULL_ARRAY, Reply
from slotkeeper_node.sentinel.addresses import Address
from slotkeeper_node.sentinel.core import Sentinel
from slotkeeper_node.sentinel.messages import HELLO_CHANNEL


class SentinelQueries:
    # In the class and not the module, so that a data node does not offer it.
    SENTINEL = Container("sentinel", "Asks and configures a sentinel.", traits="sentinel")

    def __init__(self, sentinel: Sentinel, host: Host) -> None:
        self._sentinel = sentinel
        self._context = sentinel.context
        self._host = host

    @command("noscript loading stale fast sentinel @admin @dangerous")
    def role(self, _client: Client) -> Reply:
        """Says that this is a sentinel, and names its primaries."""
        return [b"sentinel", [as_bytes(name) for name in self._sentinel.monitors]]

    @command("pubsub loading stale fast may_replicate sentinel")
    def publish(self, _client: Client, channel: bytes, message: bytes) -> Reply:
        """Takes another sentinel's hello."""
        if as_text(channel) != HELLO_CHANNEL:
            raise CommandError("ERR Only HELLO messages are accepted by Sentinel instances.")
        self._sentinel.hear(as_text(message))
        self._host.flush()
        return 1

    @command(TRAITS, name="sentinel|myid")
    def my_id(self, _client: Client) -> Reply:
        """Returns this sentinel's ID."""
        return as_bytes(self._context.my_id)

    @command(TRAITS, name="sentinel|get-master-addr-by-name")
    def primary_address(self, _client: Client, name: bytes) -> Reply:
        """Returns a primary's host and port."""
        if (monitor := self._sentinel.monitors.get(as_text(name))) is None:
            return NULL_ARRAY
        host, port = self._context.names.announced(monitor.address)
        return [as_bytes(host), b"%d" % port]

    @command(TRAITS, name="sentinel|masters")
    def primaries(self, _client: Client) -> Reply:
        """Describes every primary."""
        return [describe(monitor, monitor.group.primary) for monitor in self._sentinel.monitors.values()]

    @command(TRAITS, name="sentinel|master")
    def primary(self, _client: Client, name: bytes) -> Reply:
        """Describes a primary."""
        monitor = monitor_named(self._sentinel, name)
        return describe(monitor, monitor.group.primary)

    @command(TRAITS, name="sentinel|replicas")
    @command(TRAITS, name="sentinel|slaves")
    def replicas(self, _client: Client, name: bytes) -> Reply:
        """Describes a primary's replicas."""
        monitor = monitor_named(self._sentinel, name)
        return [describe(monitor, node) for node in monitor.group.replicas if node.report.announced]

    @command(TRAITS, name="sentinel|sentinels")
    def peers(self, _client: Client, name: bytes) -> Reply:
        """Describes the other sentinels that watch a primary."""
        monitor = monitor_named(self._sentinel, name)
        return [describe(monitor, peer) for peer in monitor.group.peers.values()]

    @command(TRAITS, name="sentinel|ckquorum")
    def check_quorum(self, _client: Client, name: bytes) -> Reply:
        """Tells whether enough sentinels are up for a failover."""
        group = monitor_named(self._sentinel, name).group
        usable = 1 + sum(not peer.is_down for peer in group.peers.values())
        goals = (
            (group.options.quorum, "specified quorum for this master"),
            (group.majority, "majority and authorize a failover"),
        )
        lacks = [
            f"Not enough available Sentinels to reach the {goal}" for count, goal in goals if usable < count
        ]
        if lacks:
            raise CommandError(f"NOQUORUM {usable} usable Sentinels. {'. '.join(lacks)}")
        return f"OK {usable} usable Sentinels. Quorum and failover authorization can be reached"

    @command(TRAITS, name="sentinel|info-cache", arity=-3)
    def info_cache(self, _client: Client, *names: bytes) -> Reply:
        """Returns the last INFO of these primaries and their replicas, each after its age."""
        now = self._context.clock()
        reply: list[Reply] = []
        for name in dict.fromkeys(names):
            if monitor := self._sentinel.monitors.get(as_text(name)):
                nodes = monitor.group.data_nodes
                reply += [name, [(now - (node.reported_at or now), node.report_text) for node in nodes]]
        return reply

    @command(TRAITS, name="sentinel|pending-scripts")
    def pending_scripts(self, _client: Client) -> Reply:
        """Lists the scripts that run or wait to."""
        return self._host.describe_scripts()

    @command(TRAITS, name="sentinel|is-master-down-by-addr")
    async def is_down(
        self, _client: Client, host: bytes, port: bytes, epoch: bytes, candidate: bytes
    ) -> Reply:
        """Tells another sentinel whether a primary looks down, and can give it a vote."""
        address = Address(as_text(host), parse_integer(port))
        down, vote = self._sentinel.answer(address, parse_integer(epoch), as_text(candidate))
        if vote.leader:
            await self._host.save()
        return [int(down), as_bytes(vote.leader or "*"), vote.epoch]
