"""How streams are stored."""

from slotkeeper_node.config.kinds import Integer, Size
from slotkeeper_node.config.option import Option

STREAM_NODE_MAX_ENTRIES = Option(
    "stream-node-max-entries", Integer(), 100, "The entries in one block of a stream. 0 is no limit."
)
STREAM_NODE_MAX_BYTES = Option(
    "stream-node-max-bytes", Size(), 4096, "The size at which a stream starts a new block. 0 is no limit."
)
