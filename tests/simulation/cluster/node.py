"""The production cluster core, driven by the simulated clock, network and disk."""

import logging
from dataclasses import replace
from random import Random

from slotkeeper_node.cluster import nodes_file
from slotkeeper_node.cluster.admin import Admin
from slotkeeper_node.cluster.core import ClusterCore
from slotkeeper_node.cluster.environment import TICK, Environment, Options
from slotkeeper_node.cluster.messages import Address
from slotkeeper_node.cluster.outbox import Dial, Send
from tests.simulation.cluster.data import PORT, SimulatedData, Storage
from tests.simulation.disk import Disk
from tests.simulation.world import START, Process

BUS_PORT = PORT + 10_000

log = logging.getLogger(__name__)


class SimulatedNode:
    def __init__(self, world, network, host, observer, **options):
        self.world = world
        self.network = network
        self.host = host
        self.options = Options(Address("", PORT, BUS_PORT), **options)
        self.disk = Disk(world)
        self.storage = Storage()
        self._observer = observer
        # When set, the node is killed once it has carried out this many more effects.
        self.effects_until_crash = None
        self.process = None

    def __repr__(self):
        return f"{self.host}/{self.id[:8]}"

    @property
    def view(self):
        return self.core.view

    @property
    def id(self):
        return self.core.view.myself.id

    @property
    def running(self):
        return self.process.alive and not self.process.paused

    @property
    def is_primary(self):
        return self.view.myself.is_primary

    def start(self, view=None):
        if self.process and self.process.alive:
            return
        self.process = Process(self.world, self.host)
        self.data = SimulatedData(self, self.storage)
        env = Environment(self.options, self.data, self.world.clock, Random(self.world.random.random()))
        if self.disk.content:
            view = nodes_file.parse(self.disk.content, self.world.now)
        self.core = ClusterCore(env, view)
        self.admin = Admin(self.core)
        self.disk.content = self.snapshot()
        self.sockets = {}
        self._observer.started(self)
        self.core.data_loaded()
        self.data.replay_slot_states()
        self.network.listen(self.process, BUS_PORT, self)
        self.network.listen(self.process, PORT, self.data)
        self._data_due = 0
        self.process.after(self.world.random.randrange(TICK), self._tick)

    def snapshot(self):
        return nodes_file.render(self.view)

    def kill(self, *, power_off=False, lose_data=False):
        self.note("killed" + " by a power cut" * power_off + " and loses its data" * lose_data)
        self.network.kill(self.process, power_off=power_off)
        self.disk.crash()
        self.effects_until_crash = None
        if lose_data:
            self.storage = Storage(intact=False)

    def stop(self):
        """As on SIGTERM."""
        self.note("told to stop")
        self.do(self.core.departure.begin)
        self.process.after(0, self._exit_when_done)

    def _exit_when_done(self):
        if self.core.departure.under_way:
            self.process.after(5, self._exit_when_done)
        else:
            self.core.outbox.after_save(lambda: self.process.after(1, self.kill))

    def set_options(self, **changes):
        self.options = self.core.env.options = replace(self.options, **changes)
        self.do(self.core.options_changed)

    def do(self, action, *args, **keywords):
        """Calls into the core, and carries out what follows."""
        self._observer.current = self
        try:
            return action(*args, **keywords)
        finally:
            self._flush()

    def note(self, text):
        self._observer.current = self
        log.info(text)

    def _tick(self):
        self._observer.current = self
        self.core.tick()
        if self.world.now >= self._data_due:
            self._data_due = self.world.now + TICK
            self.data.tick()
        self._flush()
        self.process.after(self.core.tick_interval, self._tick)

    def _flush(self):
        core = self.core
        effects = core.take_effects()
        self._observer.stepped(self)
        for effect in effects:
            if self.effects_until_crash is not None and self._crashes():
                return
            if type(effect) is Send:
                self._observer.sent(self, effect.message)
                if socket := self.sockets.get(effect.link):
                    socket.send(effect.message)
            elif type(effect) is Dial:
                link, address = effect
                self.sockets[link] = self.network.connect(self.process, address.ip, BUS_PORT, self, link)
            elif socket := self.sockets.pop(effect.link, None):
                socket.close()
        if core.outbox.save_wanted:
            core.outbox.begin_save()
            self.disk.write(self.process, self.snapshot(), lambda: self.do(core.outbox.finish_save))

    def _crashes(self):
        self.effects_until_crash -= 1
        if self.effects_until_crash >= 0:
            return False
        self.kill()
        self.world.after(self.world.random.choice((5, 50, 500)), self.start)
        return True

    def connected(self, socket):
        if socket.context:
            self.do(self.core.link_connected, socket.context)
        else:
            socket.context = self.core.link_accepted(socket.peer.process.host, self.host)
            self.sockets[socket.context] = socket

    def received(self, socket, message):
        self._observer.current = self
        self.core.receive(socket.context, message)
        self._flush()

    def closed(self, socket, refused):
        self.sockets.pop(socket.context, None)
        self.do(self.core.link_lost, socket.context, refused=refused)


class Stamping(logging.Filter):
    """Opens each line of a replay's log with the simulated time and the node that wrote it."""

    def __init__(self, world, observer):
        super().__init__()
        self._world = world
        self._observer = observer

    def filter(self, record):
        record.msg = f"{self._world.now - START:6d} {self._observer.current} {record.msg}"
        return True
