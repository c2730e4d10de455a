"""Wires up configuration, security, messaging and introspection."""

from slotkeeper_node.server.core import Core


def install_services(core: Core) -> None:
    pass


def finish_services(core: Core, services: None) -> None:
    pass
