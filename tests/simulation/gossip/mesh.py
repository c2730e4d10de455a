"""Members on a network that has no faults. Time is in whole milliseconds, as the core counts it."""

from slotkeeper_node.cluster.environment import Options
from slotkeeper_node.cluster.messages import Address
from slotkeeper_node.cluster.slots import SLOT_COUNT
from tests.simulation.gossip.node import Node
from tests.simulation.host.world import EPOCH, World

PORT, BUS_PORT = 6379, 16379


def even_shares(shards):
    """The first and the last slot of each."""
    return [(SLOT_COUNT * n // shards, SLOT_COUNT * (n + 1) // shards - 1) for n in range(shards)]


def address_of(number):
    """Of the node that is added as that one, counting from 0."""
    return Address(f"127.0.{number // 250}.{number % 250 + 1}", PORT, BUS_PORT)


class Mesh:
    def __init__(self, on_send=lambda node, message: None, **options):
        self.world = World(0)
        self.world.now = EPOCH * 1000
        self.on_send = on_send
        self.by_ip = {}
        self._options = Options(Address("", PORT, BUS_PORT), **options)

    def clock(self):
        return self.world.now

    def add(self, view=None):
        ip = address_of(len(self.by_ip)).ip
        node = self.by_ip[ip] = Node(self, ip, self._options, view)
        return node

    def wait(self, condition, what, limit=60_000):
        """Returns how long it took."""
        since = self.world.now
        assert self.world.run_until(condition, limit, step=10), f"waited {limit} ms for {what}"
        return self.world.now - since
