"""Simulated time. Everything that happens is an event on one queue, so a seed replays."""

import asyncio
import gc
import heapq
import logging
from contextlib import contextmanager
from itertools import count
from random import Random

from slotkeeper_node import host
from slotkeeper_node.store.memory import charge, used_memory

# Both are far from zero, which the code under test may use to mean "never".
START = 1000.0
EPOCH = 1_700_000_000
EPOCH_NS = EPOCH * 10**9


class World:
    """It is also every process's clock."""

    def __init__(self, seed, *, verbose=False):
        self.random = Random(seed)
        self.now = START
        self.verbose = verbose
        self.memory_limit = None
        self.read_time = 0.0
        """How long a thread waits for each read of a file."""
        self.processes = []
        self.running = None
        self.errors = []
        """Exceptions that nothing handled, and log lines that tell of a bug."""
        self._events = []
        self._order = count()
        self._end = START

    def after(self, delay, action, *args):
        heapq.heappush(self._events, (self.now + delay, next(self._order), action, args))

    def at(self, time, action):
        """Or now, if that has passed."""
        heapq.heappush(self._events, (time if time > self.now else self.now, next(self._order), action, ()))

    def run(self, duration):
        self._end, events = self.now + duration, self._events
        while events and events[0][0] <= self._end:
            self.now, _, action, args = heapq.heappop(events)
            action(*args)
        self.now = self._end
        if self.errors:
            raise self.errors[0]

    def interrupt(self):
        """Makes `run` return now."""
        self._end = self.now

    def run_until(self, condition, limit, step=0.05):
        """Whether `condition` came to hold within `limit` seconds."""
        end = self.now + limit
        while not condition():
            if self.now >= end:
                return False
            self.run(step)
        return True

    def say(self, speaker, text):
        if self.verbose:
            print(f"{self.now - START:9.4f} {speaker:<14} {text}")

    def monotonic(self):
        return self.now

    def time(self):
        return EPOCH + self.now

    def time_ns(self):
        return EPOCH_NS + int(self.now * 1e9)

    def thread_time(self):
        return 0.0

    def sleep(self, seconds):
        self.running.wait(seconds)


class _LogReader(logging.Handler):
    def __init__(self, world):
        super().__init__()
        self._world = world

    def emit(self, record):
        if (process := self._world.running) and process.alive:
            self._world.say(process.name, record.getMessage())
            if record.exc_info:
                self._world.errors.append(record.exc_info[1])


@contextmanager
def new_world(seed, *, verbose=False):
    """A killed process runs no `finally` block, so nothing is collected until all have ended."""
    world, root, real = World(seed, verbose=verbose), logging.getLogger(), host.Host(**vars(host.HOST))
    handlers, level, counted = root.handlers, root.level, used_memory()
    root.handlers = [_LogReader(world)]
    root.setLevel(logging.INFO if verbose else logging.WARNING)
    # The count is in snapshots, whose sizes must not depend on what ran before.
    charge(-counted)
    gc.disable()
    try:
        yield world
    finally:
        for process in world.processes:
            process.kill()
        for process in world.processes:
            process.dispose()
        asyncio._set_running_loop(None)
        host.use(real)
        root.handlers = handlers
        root.setLevel(level)
        charge(counted - used_memory())
        gc.enable()
