"""Machines on one network, and the obstacles between them."""

from tests.simulation.host.network import REFUSED, RESET, SILENT, Network, Obstacle
from tests.simulation.host.process import Process

USER_IP = "10.1.0.1"


class Scene:
    def __init__(self, world):
        self.world = world
        self.network = Network(world)
        self.network.latency = 0.001
        self.network.boot(USER_IP)
        self.user = Process("user", self.network, USER_IP)
        self.machines = []
        self._obstacles = []

    def add(self, kind, **options):
        self.machines.append(machine := kind(self, f"10.0.0.{len(self.machines) + 1}", **options))
        machine.start()
        return machine

    def run(self, seconds):
        self.world.run(seconds)

    def wait(self, condition, what, *, limit=60, step=0.01):
        """Returns how many seconds it took."""
        since = self.world.now
        assert self.world.run_until(condition, limit, step), f"waited {limit} s for {what}"
        return self.world.now - since

    def settle(self, limit=60):
        """Waits until `complaint` has none, and returns how many seconds that took."""
        since = self.world.now
        assert self.world.run_until(lambda: not self.complaint(), limit), self.complaint()
        return self.world.now - since

    def complaint(self):
        raise NotImplementedError

    def cut(self, some, others, *, ports=None):
        """Nothing passes either way, and neither side is told."""
        self._obstruct(SILENT, some, others, ports=ports)

    def delay(self, some, others, seconds):
        self._obstruct(float(seconds), some, others)

    def isolate(self, *side):
        self.cut(side, [machine for machine in self.machines if machine not in side])

    def refuse(self, callers, called, *, both_ways=False, ending=RESET, untold=()):
        """As a proxy may: ends the connections that `callers` made, with RESET or FIN, and takes no more.

        The machines in `untold` are left to find out for themselves.
        """
        spared = {machine.ip for machine in untold}
        obstacle = self._obstruct(REFUSED, callers, called, one_way=not both_ways)
        for end in list(self.network.ends):
            dialled = end.address[1] != end.port
            if dialled and obstacle.meets(end.ip, end.peer.ip, end.port):
                for each in (end, end.peer):
                    each.outgoing.clear()
                    if each.ip not in spared:
                        each.receive(ending)

    def heal(self):
        while self._obstacles:
            self.network.remove(self._obstacles.pop())

    def _obstruct(self, effect, some, others, **extent):
        sides = (frozenset(machine.ip for machine in side) for side in (some, others))
        self._obstacles.append(obstacle := Obstacle(effect, *sides, **extent))
        self.network.add(obstacle)
        return obstacle
