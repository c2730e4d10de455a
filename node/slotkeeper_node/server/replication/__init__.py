"""Wires up replication."""

from slotkeeper_node.server.core import Core


def install_replication(core: Core, services: None, persistence: None) -> None:
    pass
