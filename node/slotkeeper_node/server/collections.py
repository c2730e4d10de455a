"""Wires up the collection types."""

from slotkeeper_node.server.core import Core


def install_collections(core: Core) -> None:
    pass
