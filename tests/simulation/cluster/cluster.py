"""A simulated cluster, formed with the commands that an administrator would use."""

import logging

from slotkeeper_node.cluster.slots import ALL_SLOTS, SLOT_COUNT
from tests.simulation.cluster.data import PORT
from tests.simulation.cluster.invariants import Invariants
from tests.simulation.cluster.node import BUS_PORT, SimulatedNode, Stamping
from tests.simulation.network import Network
from tests.simulation.world import World


def even_layout(shards):
    return [[(SLOT_COUNT * n // shards, SLOT_COUNT * (n + 1) // shards - 1)] for n in range(shards)]


class SimulatedCluster:
    node_type = SimulatedNode

    def __init__(self, seed=0, **options):
        self.world = World(seed)
        self.network = Network(self.world)
        self.invariants = Invariants(self.world)
        self.nodes = []
        # The keys that a MIGRATE is holding still, as (process, slot).
        self.locked = {}
        self._options = {"node_timeout": 1000, **options}

    def stamp_log(self):
        for handler in logging.root.handlers:
            handler.filters = [Stamping(self.world, self.invariants)]

    def new_node(self, host=None):
        host = host or f"127.0.{len(self.nodes) // 250}.{len(self.nodes) % 250 + 1}"
        node = self.node_type(self.world, self.network, host, self.invariants, **self._options)
        self.nodes.append(node)
        return node

    def add_node(self, meeting=None):
        node = self.new_node()
        node.start()
        if node is not self.nodes[0]:
            node.do(node.admin.meet, (meeting or self.nodes[0]).host, PORT, BUS_PORT)
        return node

    def form(self, layout, replicas=1):
        """`layout` has the slot ranges of each shard. Returns each shard's nodes, the primary first."""
        shards = [[self.add_node() for _ in range(1 + replicas)] for _ in layout]
        for (primary, *_), runs in zip(shards, layout, strict=True):
            primary.do(primary.admin.add_slots, runs)
        self.wait(lambda: all(self._knows_everyone(node) for node in self.nodes), "the nodes to meet")
        for primary, *others in shards:
            for replica in others:
                replica.do(replica.admin.replicate, primary.id, has_keys=False)
        self.wait_until_converged()
        return shards

    def wait(self, condition, what, limit=30_000, step=10):
        took = self.world.run_until(condition, limit, step)
        assert took is not None, f"waited {limit} ms for {what}"
        return took

    def wait_until_converged(self, limit=30_000):
        took = self.world.run_until(lambda: not self.disagreement(), limit, step=50)
        assert took is not None, f"no convergence in {limit} ms: {self.disagreement()}"
        return took

    def _knows_everyone(self, node):
        peers = node.view.peers
        return len(peers) == len(self.nodes) - 1 and all(p.link and p.link.verified for p in peers)

    def disagreement(self):
        """What still keeps the cluster from being whole and of one mind, or None."""
        for node in self.nodes:
            view = node.view
            if not (node.running and view.cluster_ok and view.assigned == ALL_SLOTS):
                return f"{node} does not serve"
            if view.troubled or view.open_slots or not self._knows_everyone(node):
                return f"{node} has suspects {list(view.troubled)} or open slots {view.open_slots}"
            if not node.is_primary and not node.data.link_up:
                return f"{node} is not attached to its primary"
            if node.options.sync and not node.is_primary and not node.data.ticket:
                return f"{node} is not in the in-sync set"
        truth = {node.id: _place(node.view.myself) for node in self.nodes}
        for node in self.nodes:
            for member in node.view.peers:
                if _place(member) != truth[member.id]:
                    return f"{node} is wrong about {member}"
        epochs = [node.view.myself.config_epoch for node in self.nodes if node.is_primary]
        return None if len(set(epochs)) == len(epochs) else "two primaries share a config epoch"

    def server_of(self, slot):
        """A running primary that would take a write to the slot."""
        for node in self.nodes:
            if node.running and node.view.cluster_ok and node.view.myself.slots >> slot & 1:
                return node
        return None


def _place(member):
    return (member.slots, member.config_epoch) if member.is_primary else member.primary and member.primary.id
