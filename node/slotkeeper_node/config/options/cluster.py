"""Cluster mode."""

from slotkeeper_node.config.kinds import Flag
from slotkeeper_node.config.option import Option

CLUSTER_ENABLED = Option("cluster-enabled", Flag(), False, "Run as a member of a cluster.", mutable=False)
