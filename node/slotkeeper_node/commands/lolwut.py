"""LOLWUT."""

from slotkeeper_node import REDIS_VERSION, __version__
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.protocol.numbers import parse_integer
from slotkeeper_node.protocol.replies import Reply, Verbatim


@command("readonly fast")
def lolwut(_client: Client, *options: bytes) -> Reply:
    """Gives the version. Redis 7 draws no picture either, unless asked for an older version's."""
    if len(options) > 1 and options[0].lower() == b"version":
        parse_integer(options[1])
    return Verbatim(f"Slotkeeper {__version__}, compatible with Redis ver. {REDIS_VERSION}\n".encode())
