"""The released home of these names."""

from slotkeeper_node.replication.stream import Stream
from slotkeeper_node.replication.trail import bookmark_in as position_in

__all__ = ["Stream", "position_in"]
