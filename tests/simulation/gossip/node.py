"""The production core, with just enough of a driver. Messages travel as objects, and nothing restarts."""

from random import Random

from slotkeeper_node.cluster.admin import Admin
from slotkeeper_node.cluster.core import ClusterCore
from slotkeeper_node.cluster.environment import TICK, Environment
from slotkeeper_node.cluster.outbox import Dial, Send
from tests.simulation.gossip.data import NoData

#: In milliseconds, from and to.
MESSAGE_TIME, SAVE_TIME = (1, 2), (1, 8)


class Wire:
    """One way of a connection: where it leads, and when it has delivered all that it carries."""

    __slots__ = ("free_at", "link", "node")

    def __init__(self, node, link):
        self.node, self.link, self.free_at = node, link, 0


class Node:
    def __init__(self, mesh, ip, options, view):
        self.ip = ip
        self.alive = self.powered = True
        self._mesh, self._world = mesh, mesh.world
        self._wires = {}
        self.core = ClusterCore(
            Environment(options, NoData(), mesh.clock, Random(self._draw(0, 2**64))), view
        )
        self.view, self.admin = self.core.view, Admin(self.core)
        self.id = self.view.myself.id
        self.core.data_loaded()
        self._after(self._draw(0, TICK), self._tick)

    def do(self, action, *args, **keywords):
        """Calls into the core, and carries out what follows."""
        if self.alive:
            action(*args, **keywords)
            self._flush()

    def kill(self, *, power_off=False):
        """Without power it closes no connection and refuses none."""
        self.alive, self.powered = False, not power_off
        for link in list(self._wires) if self.powered else ():
            self._hang_up(link)

    def connect(self, link, other, accepted):
        self._wires[link], other._wires[accepted] = Wire(other, accepted), Wire(self, link)

    def _draw(self, least, most):
        return least + int(self._world.random.random() * (most - least + 1))

    def _after(self, delay, action, *args):
        self._world.after(delay, self.do, action, *args)

    def _tick(self):
        self.core.tick()
        self.core.settle()
        self._after(self.core.tick_interval, self._tick)

    def _flush(self):
        for effect in self.core.take_effects():
            if type(effect) is Send:
                self._mesh.on_send(self, effect.message)
                if wire := self._wires.get(effect.link):
                    self._carry(wire, wire.node.core.receive, effect.message)
            elif type(effect) is Dial:
                self._after(self._draw(*MESSAGE_TIME), self._reach, *effect)
            else:
                self._hang_up(effect.link)
        if (outbox := self.core.outbox).save_wanted:
            outbox.begin_save()
            self._after(self._draw(*SAVE_TIME), outbox.finish_save)

    def _carry(self, wire, action, *args):
        now = self._world.now
        wire.free_at = max(wire.free_at, now + self._draw(*MESSAGE_TIME))
        wire.node._after(wire.free_at - now, action, wire.link, *args)

    def _reach(self, link, address):
        other = self._mesh.by_ip.get(address.ip)
        if link.closed or not (other and other.powered):
            return
        if other.alive:
            accepted = other.core.link_accepted(self.ip, other.ip)
            self.connect(link, other, accepted)
            self._carry(other._wires[accepted], self.core.link_connected)
        else:
            self._after(self._draw(*MESSAGE_TIME), lambda: self.core.link_lost(link, refused=True))

    def _hang_up(self, link):
        if wire := self._wires.pop(link, None):
            self._carry(wire, wire.node._lose)

    def _lose(self, link):
        self._wires.pop(link, None)
        self.core.link_lost(link)
