"""A machine that runs one real node, and what can be done to it."""

from slotkeeper_node.commands.shutdown import ShutdownRequest
from slotkeeper_node.config import source
from slotkeeper_node.config.loader import Loader
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.server.node import assemble
from slotkeeper_operator.resp import ErrorReply
from tests.simulation.deployment import probe
from tests.simulation.deployment.client import Line
from tests.simulation.deployment.pod import NODE_PORT
from tests.simulation.host.process import Process
from tests.simulation.host.volume import ROOT, Volume

#: It is in slot 0.
KEY = "06S"
USUAL_SYNC_TIME = 0.002
_USUAL_OPTIONS = {"bind": "*", "protected_mode": "no", "dir": ROOT}


class RefusedError(Exception):
    """A command got an error for its reply."""


class SteadyVolume(Volume):
    """Its speed is the scene's choice, so that a bound holds for any seed."""

    sync_time = USUAL_SYNC_TIME

    def sync_delay(self, already_waited=0.0):
        return self.sync_time * (0.5 + self._world.random.random())


def config_lines(options):
    return [f"{name.replace('_', '-')} {value}".encode() for name, value in options.items()]


class Machine:
    port = NODE_PORT

    def __init__(self, scene, ip, **options):
        """`options` are those of redis.conf, with underscores."""
        self.ip = self.name = ip
        self.scene, self.world = scene, scene.world
        self.volume = SteadyVolume(self.world, ip)
        self.process = self.node = self._line = None
        self._options = _USUAL_OPTIONS | {"port": self.port} | options
        self._loaded = False

    def __repr__(self):
        return self.name

    @property
    def alive(self):
        return self.process is not None and self.process.alive

    @property
    def ready(self):
        return self.alive and self._loaded

    # ---- Its life

    def start(self, **options):
        """`options` hold for this run only."""
        assert not self.alive
        self.scene.network.boot(self.ip)
        self.process = Process(self.name, self.scene.network, self.ip, self.volume)
        self.process.enter()
        self._loaded, self._line = False, None
        self.node = assemble(self.read_settings(config_lines(self._options | options)))
        self.node.lifecycle.on_ready.append(self.loaded)
        self.process.run(self.node.lifecycle.run())

    def read_settings(self, lines, settings=None):
        settings = settings or Settings()
        Loader(settings).apply(source.parse_lines(lines, "node.conf"))
        return settings

    def loaded(self):
        self._loaded = True

    def kill(self):
        self.process.kill()

    def cut_power(self):
        self.scene.network.machines.discard(self.ip)
        self.process.kill(silently=True)
        self.volume.lose_power()

    def stop(self):
        """As SIGTERM does."""
        self.process.loop.call_soon(self.node.lifecycle.shut_down, ShutdownRequest())

    def freeze(self):
        self.process.freeze()

    def thaw(self):
        self.process.thaw()

    # ---- Talking to it

    def send(self, *command, after=()):
        """As a client that no obstacle meets. Returns the reply's future. The command `after` goes first."""
        user = self.scene.user
        if not (self._line and self._line.open):
            self.scene.wait(lambda: self.ready, f"{self} to load", step=0.001)
            _, self._line = self._await(user.loop.create_task(user.network.connect(self.ip, self.port, Line)))
        user.enter()
        return self._line.call(*filter(None, (after, command)))

    def call(self, *command, after=()):
        reply = self._await(self.send(*command, after=after))
        if isinstance(reply, ErrorReply):
            raise RefusedError(reply.message)
        assert reply is not None, f"{self} hung up on {command}"
        return reply

    def _await(self, future):
        self.scene.wait(future.done, f"{self} to answer", step=0.0005)
        return future.result()

    def ask(self, question, *words):
        """With a function of `probe`, which takes no time and works on a node that is frozen or cut off."""
        self.process.enter()
        return question(self.node, *words)


class DataMachine(Machine):
    def __init__(self, scene, ip, **options):
        super().__init__(scene, ip, **{"appendonly": "yes", "save": '""'} | options)

    @property
    def leads(self):
        return self.ready and not self.node.store.access.following

    @property
    def replication(self):
        return self.ask(probe.fields_of, "INFO", "replication")

    @property
    def link_up(self):
        return self.replication.get("master_link_status") == "up"

    @property
    def value(self):
        """Of KEY."""
        value = self.ask(probe.contents_of).get(KEY.encode())
        return value and value.decode()

    def write(self, value="written", *, asking=False):
        """Sets KEY, and leaves the replicas time to get it."""
        self.call("SET", KEY, value, after=("ASKING",) * asking)
        self.world.run(0.02)

    def wipe(self):
        """Kills it and takes its data. It keeps nodes.conf, and so its place."""
        self.kill()
        self.volume.put("appendonlydir", None)
