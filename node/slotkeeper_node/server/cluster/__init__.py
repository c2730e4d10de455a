"""Wires up the cluster."""

from slotkeeper_node.server.core import Core


def install_cluster(core: Core, services: None, persistence: None, replication: None) -> None:
    pass
