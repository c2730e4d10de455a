"""What CLUSTER SLOT-STATS reports."""

from slotkeeper_node.config.kinds import Flag
from slotkeeper_node.config.option import Option

CLUSTER_SLOT_STATS_ENABLED = Option(
    "cluster-slot-stats-enabled",
    Flag(),
    False,
    "Counts each slot's processor time and traffic for CLUSTER SLOT-STATS. It slows every request.",
)
