"""What Kubernetes holds of one RedisCluster, and the operator's process."""

from itertools import count
from math import inf

from slotkeeper_operator.reconciler import Reconciler
from slotkeeper_operator.spec import Mode, parse_manifest
from slotkeeper_operator.spec.manifest import API_VERSION, KIND
from tests.simulation.checks.history import History
from tests.simulation.checks.witness import Witness
from tests.simulation.deployment.runtime import SimulatedRuntime
from tests.simulation.host.network import Network
from tests.simulation.host.process import Process
from tests.simulation.host.volume import Volume

OPERATOR_IP, CLIENT_IP = "10.1.0.1", "10.1.0.2"
# A closed socket's last segments still arrive after its pod has gone.
ADDRESS_REST = 0.05
KEPT, FRESH, REUSED = "kept", "fresh", "reused"


class Site:
    name = "demo"

    def __init__(self, world, fields, *, addresses=KEPT):
        """`addresses` says which one a new pod gets: its last, an unused one, or any that is free."""
        self.world = world
        self.network = Network(world)
        self.history = History(world)
        self.witness = Witness(self)
        self.pods = {}
        #: With `spec.external`: the addresses that members have been given, by name.
        self.outside = {}
        self.status = self.operator = self._reconciler = None
        self.fields, self.generation = {}, 0
        self.fewest_shards = inf
        self._addresses = addresses
        self._free_ips = []
        self._numbers = count(1)
        self._settings = {}
        self._latest = None
        self.network.machines |= {OPERATOR_IP, CLIENT_IP}
        self.change(**fields)
        self.start_operator()

    @property
    def node_timeout(self):
        return int(self.spec.config["cluster-node-timeout"]) / 1000

    @property
    def clustered(self):
        return self.spec.mode is Mode.CLUSTER

    @property
    def data_pods(self):
        return [pod for pod in self.pods.values() if pod.shard is not None]

    @property
    def is_ready(self):
        """By a status that is about the present manifest."""
        status = self.status
        if status is None or status.observed_generation != self.generation:
            return False
        return status.condition("Ready").holds and not status.condition("Progressing").holds

    def change(self, **fields):
        self.fields |= fields
        self.generation += 1
        document = {"apiVersion": API_VERSION, "kind": KIND, "metadata": {"name": self.name}}
        self.spec = parse_manifest(document | {"spec": self.fields}).spec
        self.fewest_shards = min(self.fewest_shards, self.spec.shards)
        self.changed()

    def changed(self):
        """As a watch event does."""
        if self.operator and self.operator.alive:
            self.operator.loop.call_soon(self._reconciler.wake)

    def start_operator(self):
        if not (self.operator and self.operator.alive):
            self._reconciler = Reconciler(
                SimulatedRuntime(self), idle_interval=self.world.random.choice((1, 5))
            )
            self.operator = Process("operator", self.network, OPERATOR_IP).run(self._reconciler.run())
            self.history.end("unattended", None)

    def kill_operator(self):
        if self.operator.alive:
            self.history.begin("unattended", None)
            self.operator.kill()

    # ---- For pods

    def adopt(self, settings):
        if settings != self._latest:
            self._latest = settings
            self._revisions = [settings.revision(sentinel=kind) for kind in (False, True)]
            self._settings |= dict.fromkeys(self._revisions, settings)

    def revision(self, pod):
        return self._revisions[pod.shard is None]

    def settings_of(self, revision):
        return self._settings[revision]

    def start_delay(self):
        return self.world.random.choice((0.01, 0.05, 0.2)) * (1 + self.world.random.random())

    def new_volume(self):
        return Volume(self.world, f"volume-{next(self._numbers)}")

    def take_ip(self, last):
        if self._addresses == KEPT and last:
            ip = last
        elif self._addresses == REUSED and self._free_ips:
            ip = self._free_ips.pop(self.world.random.randrange(len(self._free_ips)))
        else:
            ip = "10.0.{}.{}".format(*divmod(next(self._numbers), 256))
        self.network.boot(ip)
        return ip

    def release_ip(self, ip):
        def withdraw():
            if all(pod.ip != ip for pod in self.pods.values()):
                self.network.machines.discard(ip)

        if self._addresses != KEPT:
            self._free_ips.append(ip)
            self.world.after(ADDRESS_REST, withdraw)
