"""One member, and what a kubelet and a StatefulSet do for it."""

import asyncio
import re
from functools import partial

from slotkeeper_node.commands.shutdown import ShutdownRequest
from slotkeeper_node.config import source
from slotkeeper_node.config.loader import Loader
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.server.lifecycle import StartupError
from slotkeeper_node.server.node import assemble
from slotkeeper_operator.members import Address, Member, Phase
from slotkeeper_operator.spec import Mode
from slotkeeper_operator.spec.settings import Placement, nameplate
from tests.simulation.deployment.probe import fields_of
from tests.simulation.host.process import Process
from tests.simulation.host.volume import ROOT, File

NODE_PORT, BUS_PORT, SENTINEL_PORT = 6379, 16379, 26379
#: It is in an emptyDir, in memory.
SENTINEL_FILE = "sentinel.conf"
GRACE, LONGEST_HAND_OVER = 60, 25


class Pod:
    """It stands for the StatefulSet's place, so it outlives each deletion. `ip` is None in between."""

    def __init__(self, site, name, shard, index):
        self.name, self.shard, self.index = name, shard, index
        self.port = SENTINEL_PORT if shard is None else NODE_PORT
        self.volume = site.new_volume()
        self.ip = self.process = self.node = self.revision = None
        self.terminating = self.removing = self.stranded = self.powered_off = self.led_last = False
        self.spared_at = None
        """When it was removed from a shard that stays."""
        self.serving = False
        """Its node has loaded its files."""
        self._site, self._world = site, site.world
        self._holds = 0
        self._last_ip = None
        self._life = 0
        self._later(site.start_delay(), self._start)

    def __repr__(self):
        return self.name

    @property
    def running(self):
        return self.process is not None and self.process.alive

    @property
    def leads(self):
        return self.serving and not self.node.store.access.following

    def describe(self):
        problem = "its machine has been deleted" if self.stranded else "Unschedulable" * bool(self._holds)
        if self.removing:
            phase = Phase.REMOVING
        elif self.terminating:
            phase = Phase.STOPPING
        elif self.running or self.powered_off:
            phase = Phase.RUNNING
        else:
            phase = Phase.STUCK if problem else Phase.STARTING
        return Member(
            self.name,
            self.shard,
            self.index,
            phase,
            self.ip and Address(self.ip, self.port),
            up_to_date=self.revision in (None, self._site.revision(self)),
            problem=problem if phase is Phase.STUCK else "",
            ready=self.serving,
            stranded=self.stranded,
            volume=self.volume.name,
            blank=self.ip is None and not self.volume.used,
            led_last=self.led_last,
            external=(external := self._site.outside.get(self.name)),
            unexposed=f"none for {self.name}" if self._site.spec.external and not external else "",
        )

    # ---- What can be done to it

    def hold(self):
        """Keeps it from starting until the result is called."""

        def release():
            self._holds -= 1
            self._later(0, self._start)

        self._holds += 1
        return release

    def delete(self):
        if not self.terminating:
            self.terminating = True
            self._site.history.begin("stop", self)
            self._site.changed()
            if self.running:
                self._later(GRACE, self.process.kill)
                self.process.loop.call_soon(self._stop_gracefully, self.node, self._world.now)
            elif not self.powered_off:
                self._vanish()

    def lose_sandbox(self):
        """The pod stays, and starts again at another address."""
        self.process.kill()
        if not self.terminating:
            self._leave_address()

    def cut_power(self):
        """Returns what turns it on again. Kubernetes learns nothing meanwhile."""
        self.powered_off = True
        self._site.network.machines.discard(self.ip)
        if self.running:
            self.process.kill(silently=True)
        self.volume.lose_power()
        self.volume.put(SENTINEL_FILE, None)
        return partial(self._power_on, self.volume)

    def lose_machine(self):
        self.cut_power()
        self._leave_address()
        self.stranded, self.powered_off, self.terminating = True, False, False
        self._site.changed()

    def replace_volume(self):
        assert not self.running
        self.volume, self.stranded, self.led_last = self._site.new_volume(), False, False
        self._vanish()

    # ---- Its life

    def _later(self, delay, action):
        """Unless the pod is deleted first."""
        life = self._life
        self._world.after(delay, lambda: life == self._life and action())

    def _power_on(self, volume):
        if self.powered_off and volume is self.volume:
            self.powered_off = False
            self._site.network.boot(self.ip)
            if self.terminating:
                self._vanish()
            else:
                self._leave_address()
                self._later(self._site.start_delay(), self._start)

    def _leave_address(self):
        if self.ip:
            self._site.release_ip(self.ip)
            self._last_ip, self.ip = self.ip, None

    def _vanish(self):
        self._life += 1
        self._site.history.end("stop", self)
        self._leave_address()
        self.terminating, self.revision = False, None
        self.volume.put(SENTINEL_FILE, None)
        if self.removing:
            del self._site.pods[self.name]
        else:
            self._later(self._site.start_delay(), self._start)
        self._site.changed()

    def _start(self):
        if self.running or self._holds or self.stranded or self.powered_off or self.removing:
            return
        self.ip = self.ip or self._site.take_ip(self._last_ip)
        self._site.history.note_address(self)
        self.revision = self.revision or self._site.revision(self)
        self.volume.used = True
        self.process = Process(self.name, self._site.network, self.ip, self.volume).run(self._run_node())
        self.process.on_exit = self._exited
        self._site.changed()

    def _exited(self):
        self._site.witness.ended(self)
        self.serving = False
        if self.powered_off:
            return
        if self.terminating:
            self._world.after(0, self._vanish)
        else:
            self._later(self._site.start_delay(), self._start)
        self._site.changed()

    async def _run_node(self):
        try:
            self.node = None
            self.node = assemble(self._read_settings())
            self.node.lifecycle.on_ready.append(self._ready)
            await self.node.lifecycle.run()
        except StartupError as error:
            self._world.say(self.name, f"exits: {error}")
            if self.process.alive and not ("No space left" in str(error) and self._lacks_first_files()):
                raise

    def _lacks_first_files(self):
        """Without these Redis does not start either."""
        entries = self.volume.root.entries
        log = entries.get("appendonlydir")
        has_log = log is not None and "appendonly.aof.manifest" in log.entries
        return not has_log or (self._site.clustered and "nodes.conf" not in entries)

    def _ready(self):
        self.serving = self.process.alive
        if self.serving:
            self._site.witness.started(self)
            self._site.changed()

    def _read_settings(self):
        """As `node.sh` writes them."""
        wanted, sentinel = self._site.settings_of(self.revision), self.shard is None
        placement = Placement(self.port, str(ROOT), ("*",))
        nodes_file = self.volume.root.entries.get("nodes.conf")
        text = wanted.render(placement, sentinel=sentinel, blank=not (nodes_file and nodes_file.data))
        announce = "cluster-announce-ip" if wanted.spec.mode is Mode.CLUSTER else "replica-announce-ip"
        text += nameplate(self.name) + f"{'sentinel announce-ip' if sentinel else announce} {self.ip}\n"
        content = text.encode()
        if sentinel:
            if kept := self.volume.root.entries.get(SENTINEL_FILE):
                content = re.sub(rb"(?m)^(sentinel announce-ip ).*", rb"\g<1>" + self.ip.encode(), kept.data)
            self.volume.put(SENTINEL_FILE, File(content))
        settings = Settings(file=ROOT / SENTINEL_FILE if sentinel else None)
        settings.sentinel_mode = sentinel
        Loader(settings).apply(source.parse_lines(content.splitlines(), "node.conf"))
        return settings

    def _stop_gracefully(self, node, since):
        """The preStop hook, and then SIGTERM."""
        waits = self.shard is not None and self._site.spec.mode is not Mode.CLUSTER
        if node is None:
            self.process.kill()
        elif (
            waits
            and self._world.now < since + LONGEST_HAND_OVER
            and fields_of(node, "INFO", "replication")["connected_slaves"] != "0"
        ):
            asyncio.get_running_loop().call_later(0.5, self._stop_gracefully, node, since)
        else:
            node.lifecycle.shut_down(ShutdownRequest())
