"""Wires up Lua scripts, functions and streams."""

from slotkeeper_node.server.core import Core


def install_scripting(core: Core, services: None) -> None:
    pass
