"""What must hold at every moment, whatever the faults."""

from itertools import combinations

from slotkeeper_node.cluster.messages import Vote
from slotkeeper_node.cluster.routing import settled_slots


class Invariants:
    """Watches every node. Each method is called by the node that it is passed."""

    def __init__(self, world):
        self._world = world
        self.current = None
        self.winners = {}
        self._last_vote = {}
        self._overlapping_since = {}

    def started(self, node):
        voted = self._last_vote.get(node.id, 0)
        assert node.view.last_vote_epoch >= voted, f"{node} forgot its vote in epoch {voted}"

    def sent(self, node, message):
        if type(message.body) is Vote:
            self._last_vote[node.id] = message.header.current_epoch

    def stepped(self, node):
        myself = node.core.view.myself
        if myself.term and myself.is_primary:
            winner = self.winners.setdefault(myself.term, node)
            assert winner is node, f"epoch {myself.term} has two winners: {winner} and {node}"

    def check_slots(self, nodes):
        """No slot is served by two primaries for longer than the node timeout."""
        serving = [(node, slots) for node in nodes if node.running and (slots := settled_slots(node.core))]
        now, before = self._world.now, self._overlapping_since
        self._overlapping_since = {
            (one, other): before.get((one, other), now)
            for (one, ours), (other, theirs) in combinations(serving, 2)
            if ours & theirs
        }
        for (one, other), since in self._overlapping_since.items():
            assert now - since <= one.options.node_timeout, f"{one} and {other} serve the same slots"
