"""Frees discarded data between requests, and no slower than clients can make more of it."""

from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.flags import Flag
from slotkeeper_node.dispatch.hooks import Observer
from slotkeeper_node.server.common_parts import CommonParts

# A quicker command cannot have built a large value, and pays nothing.
_LEAST_MICROSECONDS = 20
_MOST_MICROSECONDS = 10_000


def install_freeing(parts: CommonParts) -> None:
    def free_as_long(_client: Client, _command: Command, _args: list[bytes], microseconds: int) -> None:
        """One turn of a pipeline can build and discard thousands of large values. Freeing is the quicker."""
        parts.store.collect(min(microseconds, _MOST_MICROSECONDS) / 1e6)

    parts.ticker.every(0, parts.store.collect)
    parts.dispatcher.add_observer(
        Observer(free_as_long, commands=Flag.DENYOOM, slower_than=_LEAST_MICROSECONDS)
    )
