"""One run of a program on a simulated machine."""

import asyncio
from contextlib import suppress
from itertools import count
from random import Random

from slotkeeper_node import host
from tests.simulation.host.disk import ProcessDisk
from tests.simulation.host.loop import Loop
from tests.simulation.host.network import ProcessNetwork
from tests.simulation.host.system import System
from tests.simulation.host.threads import Threads, running_thread


class Process:
    def __init__(self, name, network, ip, volume=None):
        self.name, self.ip, self.volume = name, ip, volume
        self.world = world = network.world
        self.started_at = world.now
        self.alive = True
        self.frozen = False
        self.busy_until = 0.0
        self.turn_time = world.random.uniform(20e-6, 300e-6)
        self.effects_left = None
        """It is killed as it is about to have one more effect on the disk or the network."""
        self.after_turn = self.on_exit = lambda: None
        self.descriptors = {}
        self.loop = Loop(self)
        self.network = ProcessNetwork(network, self)
        self.threads = Threads(self)
        self._numbers = count(3)
        random = Random(world.random.getrandbits(64))
        disk = ProcessDisk(self, volume)
        system = System(world)
        self._host = host.Host(world, random, random.randbytes, disk, self.network, self.threads, system)
        world.processes.append(self)

    def enter(self):
        """What runs next runs in this process."""
        if self.world.running is not self:
            self.world.running = self
            asyncio._set_running_loop(self.loop)
            host.use(self._host)

    def run(self, work):
        """The process ends with the coroutine."""

        def ended(task):
            task.result()
            self.kill()

        self.loop.create_task(work).add_done_callback(ended)
        return self

    def describe(self, thing):
        self.descriptors[fd := next(self._numbers)] = thing
        return fd

    def may_act(self):
        if self.effects_left is not None:
            self.effects_left -= 1
            if self.effects_left < 0:
                self.kill()
        return self.alive

    def wait(self, seconds):
        """Holds the thread that calls it. The loop's own finishes its turn first."""
        if thread := running_thread():
            thread.sleep(seconds)
        else:
            self.loop.held_until = max(self.loop.held_until, self.world.now) + seconds

    def wait_for_disk(self):
        """The clock stands still during the loop's turn, yet one stall must not be waited out twice."""
        waited = 0 if running_thread() else max(self.loop.held_until - self.world.now, 0)
        self.wait(self.volume.sync_delay(waited))

    def compute(self, seconds):
        """As one long command does."""
        self.busy_until = self.loop.held_until = max(self.loop.held_until, self.world.now) + seconds
        self.threads.watch_over_loop()

    def freeze(self):
        self.frozen = True

    def thaw(self):
        self.frozen = False
        self.loop.wake()
        self.threads.wake()

    def kill(self, *, silently=False):
        """With `silently` the machine goes too, and closes no connection."""
        if self.alive:
            self.alive = False
            self.network.close_all(silently=silently)
            for thing in self.descriptors.values():
                thing.release()
            self.threads.end(silently=silently)
            self.on_exit()

    def dispose(self):
        """Unwinds what was left running, at a time when that can harm nothing."""
        self.enter()
        self.threads.unwind()
        for task in list(self.loop.tasks):
            with suppress(Exception):
                task.get_coro().close()
