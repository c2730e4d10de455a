"""Data nodes and sentinels on one simulated network, and the rules that they must never break."""

from slotkeeper_node.sentinel.options import Timings
from tests.simulation.network import Network
from tests.simulation.sentinel.data_node import PORT, DataNode
from tests.simulation.sentinel.sentinel_node import NAME, SentinelNode
from tests.simulation.world import World

DOWN_AFTER = 1000
FAILOVER_TIMEOUT = 5000


class Deployment:
    """The first data node starts as the primary. `options` are further `sentinel` lines for it."""

    def __init__(self, seed, *, priorities=(100, 100, 100), sentinels=3, quorum=2, **options):
        self.world = World(seed)
        self.network = Network(self.world)
        self.timings = Timings(info_period=3000, tilt_period=4000, min_link_reconnect_period=4000)
        self.leaders, self.promotions = {}, {}
        self._candidacies, self._apart = {}, set()
        hosts = [f"192.0.2.{number + 1}" for number in range(len(priorities))]
        self.nodes = {
            host: DataNode(self, host, None if host == hosts[0] else hosts[0], priority)
            for host, priority in zip(hosts, priorities, strict=True)
        }
        options = {"down_after_milliseconds": DOWN_AFTER, "failover_timeout": FAILOVER_TIMEOUT} | options
        lines = [["monitor", NAME, hosts[0], str(PORT), str(quorum)]]
        lines += [[name.replace("_", "-"), NAME, str(value)] for name, value in options.items()]
        self.sentinels = [SentinelNode(self, f"192.0.2.{number + 101}", lines) for number in range(sentinels)]
        for member in self.members:
            member.start()
        self.settle()
        self.world.run(50)

    @property
    def members(self):
        return [*self.nodes.values(), *self.sentinels]

    @property
    def primaries(self):
        return [node for node in self.nodes.values() if node.process.alive and node.follows is None]

    def can_talk(self, one, other):
        running = all(each.process.alive and not each.process.paused for each in (one, other))
        return running and not {(one, other), (other, one)} & self._apart

    def cut(self, some, others, *, both_ways=True):
        self._apart.update((one, other) for one in some for other in others)
        self.network.cut(*([each.host for each in side] for side in (some, others)), both_ways=both_ways)

    def isolate(self, *members):
        self.cut(members, [each for each in self.members if each not in members])

    def heal(self):
        self._apart.clear()
        self.network.heal()

    def settle(self, limit=90_000):
        """Runs until all is well, and returns how long that took."""
        taken = self.world.run_until(lambda: not self.complaint(), limit, step=100)
        assert taken is not None, self.complaint()
        return taken

    def complaint(self):
        """What keeps the members that run from being one primary, its replicas and sentinels that agree."""
        if len(self.primaries) != 1:
            return f"the primaries are {self.primaries}"
        (primary,) = self.primaries
        for node in self.nodes.values():
            if (
                node.process.alive
                and node is not primary
                and not (node.follows == primary.host and node.link_up)
            ):
                return f"{node} does not replicate {primary}"
        for sentinel in (each for each in self.sentinels if each.process.alive):
            group = sentinel.monitor.group
            if (
                sentinel.monitor.failover
                or group.primary.address.host != primary.host
                or group.primary.is_down
            ):
                return f"{sentinel} has not settled on {primary}"
            if (len(group.replicas), len(group.peers)) != (len(self.nodes) - 1, len(self.sentinels) - 1):
                return f"{sentinel} does not know everyone"
        return None

    def observe(self, sentinel, event):
        if event.name == "+vote-for-leader" and event.text.startswith(sentinel.core.context.my_id):
            self._candidacies[sentinel] = int(event.text.split()[1])
        elif event.name == "+elected-leader":
            epoch = self._candidacies[sentinel]
            assert epoch not in self.leaders, f"{sentinel} and {self.leaders[epoch]} both lead epoch {epoch}"
            self.leaders[epoch] = sentinel
        elif event.name == "+promoted-slave":
            self.promotions[self._candidacies[sentinel]] = event.text.split()[2]
        elif event.name == "+switch-master":
            epoch = sentinel.monitor.group.config_epoch
            assert self.promotions[epoch] == event.text.split()[3], f"epoch {epoch} has two primaries"
