"""A primary, its replicas and the sentinels that watch them."""

import logging

from slotkeeper_node.config.settings import Settings
from tests.simulation.deployment import probe
from tests.simulation.deployment.pod import SENTINEL_FILE, SENTINEL_PORT
from tests.simulation.host.volume import ROOT, File
from tests.simulation.scenes.machine import DataMachine, Machine, config_lines
from tests.simulation.scenes.scene import Scene

NAME = "main"
#: In seconds.
DOWN_AFTER = 1
# Shorter than the usual ones, which only make a scene longer.
_PERIODS = ("info-period", 3000, "tilt-period", 4000, "min-link-reconnect-period", 4000)


class Sentinel(Machine):
    port = SENTINEL_PORT

    def __init__(self, scene, ip):
        super().__init__(scene, ip)
        self.events = []
        self.dies_at = None
        """It is killed as it announces this event."""
        self.candidacy = None

    @property
    def id(self):
        return self.ask(probe.text_of, "SENTINEL", "MYID")

    @property
    def opinion(self):
        fields = self.ask(probe.ask, "SENTINEL", "MASTER", NAME)
        return {name.decode(): value.decode() for name, value in fields.items()}

    def wipe(self):
        self.kill()
        self.volume.put(SENTINEL_FILE, None)

    def read_settings(self, lines):
        if SENTINEL_FILE not in self.volume.root.entries:
            self.volume.put(SENTINEL_FILE, File(b"\n".join([*lines, *self.scene.directives, b""])))
        settings = Settings(file=ROOT / SENTINEL_FILE)
        settings.sentinel_mode = True
        return super().read_settings(bytes(self.volume.find(settings.file).data).splitlines(), settings)

    def loaded(self):
        super().loaded()
        assert self.ask(probe.ask, "SENTINEL", "DEBUG", *_PERIODS) == "OK"


class SentinelScene(Scene):
    def __init__(self, world, *, priorities=(100, 100, 100), sentinels=3, quorum=2, **options):
        """The first data node starts as the primary. `options` are further `sentinel` lines for it."""
        super().__init__(world)
        self.leaders = {}
        """By epoch."""
        self._primaries = {}
        self.nodes = [self.add(DataMachine, replica_priority=priority) for priority in priorities]
        primary, *replicas = self.nodes
        for replica in replicas:
            replica.call("REPLICAOF", primary.ip, primary.port)
        self.wait(lambda: all(replica.link_up for replica in replicas), "the first syncs")
        options = {"down_after_milliseconds": DOWN_AFTER * 1000, "failover_timeout": 5000} | options
        options = {"monitor": f"{primary.ip} {primary.port} {quorum}"} | options
        self.directives = config_lines({f"sentinel {name} {NAME}": value for name, value in options.items()})
        self.sentinels = [self.add(Sentinel) for _ in range(sentinels)]
        logging.getLogger().addHandler(_EventReader(self))
        self.settle()
        self.run(0.05)

    @property
    def primaries(self):
        return [node for node in self.nodes if node.leads]

    @property
    def events(self):
        return [event for sentinel in self.sentinels for event in sentinel.events]

    def fail_over(self):
        """Kills the primary and returns its successor."""
        self.primaries[0].kill()
        self.settle()
        return self.primaries[0]

    def complaint(self):
        """What keeps those that run from being one primary, its replicas and sentinels that agree."""
        opinions = {sentinel: sentinel.opinion for sentinel in self.sentinels if sentinel.alive}
        for opinion in opinions.values():
            # Until a failover ends, its leader has the new epoch and the old primary.
            if "failover-state" not in opinion:
                epoch, ip = opinion["config-epoch"], opinion["ip"]
                assert self._primaries.setdefault(epoch, ip) == ip, f"epoch {epoch} has two primaries"
        if len(self.primaries) != 1:
            return f"the primaries are {self.primaries}"
        (primary,) = self.primaries
        for sentinel, opinion in opinions.items():
            if (opinion["ip"], opinion["flags"]) != (primary.ip, "master"):
                return f"{sentinel} has not settled on {primary}"
            known = int(opinion["num-slaves"]) + 1, int(opinion["num-other-sentinels"]) + 1
            if known != (len(self.nodes), len(self.sentinels)):
                return f"{sentinel} does not know everyone"
        for node in (node for node in self.nodes if node.alive and node is not primary):
            if not (node.link_up and node.replication["master_host"] == primary.ip):
                return f"{node} does not replicate {primary}"
        return None

    def hear(self, sentinel, event, details):
        sentinel.events.append(event)
        if event == "+try-failover":
            sentinel.candidacy = None
        elif event == "+vote-for-leader" and sentinel.candidacy is None:
            # A candidate's first vote is for itself.
            sentinel.candidacy = int(details[1])
        elif event == "+elected-leader":
            epoch = sentinel.candidacy
            assert epoch not in self.leaders, f"{sentinel} and {self.leaders[epoch]} both lead epoch {epoch}"
            self.leaders[epoch] = sentinel
        if event == sentinel.dies_at:
            sentinel.kill()


class _EventReader(logging.Handler):
    """A subscriber would hear of an event too late to kill the sentinel at it."""

    def __init__(self, scene):
        super().__init__()
        self._scene = scene

    def emit(self, record):
        event, *details = record.getMessage().split()
        for sentinel in self._scene.sentinels:
            if sentinel.process is self._scene.world.running and sentinel.alive and event[0] in "+-":
                self._scene.hear(sentinel, event, details)
