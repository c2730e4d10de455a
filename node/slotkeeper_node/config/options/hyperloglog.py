"""HyperLogLogs."""

from slotkeeper_node.config.kinds import Size
from slotkeeper_node.config.option import Option

HLL_SPARSE_MAX_BYTES = Option(
    "hll-sparse-max-bytes", Size(), 3000, "The size past which a HyperLogLog takes its dense form of 12 KB."
)
