"""Wires up snapshots and the append-only file."""

from slotkeeper_node.server.core import Core


def install_persistence(core: Core, scripting: None) -> None:
    pass
