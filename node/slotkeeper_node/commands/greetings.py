"""The smallest commands of a connection."""

from slotkeeper_node.commands.tips import ON_EVERY_SHARD
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.flags import Mark
from slotkeeper_node.host import HOST
from slotkeeper_node.protocol.replies import OK, Reply


@command("fast sentinel @connection", tips=ON_EVERY_SHARD)
def ping(client: Client, message: bytes | None = None) -> Reply:
    """Shows that the node answers."""
    if client.protocol == 2 and client.has(Mark.SUBSCRIBED):
        return [b"pong", message or b""]
    return "PONG" if message is None else message


@command("loading stale fast @connection")
def echo(client: Client, message: bytes) -> bytes:
    """Answers with its argument."""
    return message


@command("noscript loading stale fast no_auth allow_busy unqueued sentinel @connection")
def quit_(client: Client, *_: bytes) -> Reply:
    """Closes the connection."""
    client.close_after_reply()
    return OK


@command("loading stale fast", tips="nondeterministic_output")
def time(client: Client) -> Reply:
    """Gives the Unix time, in seconds and microseconds."""
    return [b"%d" % part for part in divmod(HOST.clock.time_ns() // 1000, 1_000_000)]
