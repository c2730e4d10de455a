"""A cluster that is formed with the commands that an administrator would use."""

from contextlib import contextmanager

import pytest

from slotkeeper_node.cluster.routing import settled_slots
from slotkeeper_node.cluster.slots import ALL_SLOTS
from tests.simulation.gossip.mesh import even_shares
from tests.simulation.scenes.machine import DataMachine
from tests.simulation.scenes.scene import Scene

#: The node timeout, in seconds. It is longer than the protocol's fixed waits, which tests tell from it.
TIMEOUT = 6

seeds = pytest.mark.parametrize("seed", range(3))


def _service_of(node):
    """The only place that knows the way from a node to its `core`, and to `flush`."""
    return node.commands["cluster|meet"].handler.__self__._cluster


class Member(DataMachine):
    def start(self, **options):
        super().start(**options)
        self._service = _service_of(self.node)
        self.process.after_turn = self._check_term

    @property
    def core(self):
        """To read. A change belongs `inside`."""
        return self._service.core

    @property
    def view(self):
        return self.core.view

    @property
    def id(self):
        return self.view.myself.id

    @property
    def is_primary(self):
        return self.view.myself.is_primary

    @property
    def is_ok(self):
        return self.view.cluster_ok

    @property
    def serves_key(self):
        return self.ready and bool(settled_slots(self.core) & 1)

    def sees(self, other):
        return self.view.members[other.id]

    @contextmanager
    def inside(self):
        """For a state that no command brings about. The node then acts on it."""
        self.process.enter()
        yield self.core
        self.process.enter()
        self._service.flush()

    def _check_term(self):
        me = self.view.myself
        if me.term and me.is_primary:
            winner = self.scene.winners.setdefault(me.term, self)
            assert winner is self, f"epoch {me.term} has two winners: {winner} and {self}"


class ClusterScene(Scene):
    def __init__(self, world, options):
        super().__init__(world)
        self.winners = {}
        """By epoch."""
        self._options = {"cluster_enabled": "yes", "cluster_node_timeout": TIMEOUT * 1000} | options

    def add_member(self):
        member, first = self.add(Member, **self._options), self.machines[0]
        if member is not first:
            member.call("CLUSTER", "MEET", first.ip, first.port)
        return member

    def add_shards(self, shares, replicas):
        """A share is a first and a last slot, or empty. Returns each shard's members, the primary first."""
        shards = [[self.add_member() for _ in range(1 + replicas)] for _ in shares]
        for (primary, *_), share in zip(shards, shares, strict=True):
            if share:
                primary.call("CLUSTER", "ADDSLOTSRANGE", *share)
        self.wait(lambda: all(map(self._knows_everyone, self.machines)), "the members to meet")
        for primary, *others in shards:
            for replica in others:
                replica.call("CLUSTER", "REPLICATE", primary.id)
        self.settle()
        return shards

    def time_to_replace(self, *heirs):
        return self.wait(lambda: all(heir.leads and heir.is_ok for heir in heirs), "a failover", limit=90)

    @property
    def server(self):
        """The primary that would take a write to KEY, if any."""
        return next((member for member in self.machines if member.serves_key), None)

    def complaint(self):
        """What keeps the cluster from being whole and of one mind."""
        for member in self.machines:
            view = member.view
            if not (member.ready and member.is_ok and view.assigned == ALL_SLOTS):
                return f"{member} does not serve"
            if view.troubled or view.open_slots or not self._knows_everyone(member):
                return f"{member} has suspects {list(view.troubled)}, open slots {view.open_slots} or no link"
        places = {member.id: _place(member.view.myself) for member in self.machines}
        for member in self.machines:
            if wrong := [peer for peer in member.view.peers if _place(peer) != places[peer.id]]:
                return f"{member} is wrong about {wrong}"
        for replica in (member for member in self.machines if not member.is_primary):
            if not (replica.link_up and replica.view.my_primary.is_primary):
                return f"{replica} is not attached to a primary"
            if replica.core.env.options.sync and not replica.core.env.data.ticket:
                return f"{replica} is not in the in-sync set"
        epochs = [member.view.myself.config_epoch for member in self.machines if member.is_primary]
        return None if len(set(epochs)) == len(epochs) else "two primaries share a config epoch"

    def _knows_everyone(self, member):
        peers = member.view.peers
        return len(peers) == len(self.machines) - 1 and all(p.link and p.link.verified for p in peers)


def form_cluster(world, *, shards=3, replicas=1, **options):
    """The scene, and each shard's members. The first shard has KEY."""
    scene = ClusterScene(world, options)
    return scene, scene.add_shards(even_shares(shards), replicas)


def _place(member):
    return (member.slots, member.config_epoch) if member.is_primary else member.primary and member.primary.id
