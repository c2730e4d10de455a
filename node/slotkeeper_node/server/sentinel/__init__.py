"""Wires up Sentinel."""

from slotkeeper_node.server.core import Core


def install_sentinel(core: Core, services: None) -> None:
    pass
