"""The position of a modelled copy. It is kept by the node's own code, and read by the operator's."""

import itertools

from slotkeeper_node.replication import position as on_the_node
from slotkeeper_operator.position import Position

_streams = itertools.count(1)


class Lineage:
    def __init__(self):
        self.position = on_the_node.NOTHING

    def open_stream(self):
        """As at a promotion."""
        offset = self.position.streams[0].offset if self.position.streams else 0
        self.position = self.position.advanced(f"{next(_streams):040x}", offset + 1, wrote=False)

    def write(self):
        if not self.position.streams:
            self.open_stream()
        stream, offset = self.position.streams[0]
        self.position = self.position.advanced(stream, offset + 10, wrote=True)

    def copy(self, other):
        self.position = other.position

    def forget(self):
        """As stock Redis does when it restarts from its log."""
        self.position = on_the_node.UNKNOWN

    def reported(self):
        return Position.parse(str(self.position))
