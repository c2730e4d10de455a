"""Simulated time and processes. Everything that happens is an event on one queue, so a seed replays."""

import heapq
from itertools import count
from random import Random

# Far from zero, which the code under test may use to mean "never".
START = 1_700_000_000_000


class World:
    def __init__(self, seed):
        self.random = Random(seed)
        self.now = START
        self._events = []
        self._order = count()

    def clock(self):
        """Milliseconds."""
        return self.now

    def after(self, delay, action, *args):
        heapq.heappush(self._events, (self.now + delay, next(self._order), action, args))

    def run(self, duration):
        end, events = self.now + duration, self._events
        while events and events[0][0] <= end:
            self.now, _, action, args = heapq.heappop(events)
            action(*args)
        self.now = end

    def run_until(self, condition, limit, step=10):
        """The time that it took for `condition` to hold, or None if it did not within `limit`."""
        start = self.now
        while not condition():
            if self.now - start >= limit:
                return None
            self.run(step)
        return self.now - start


class Process:
    """One run of a program on a host. Its events wait while it is paused, and vanish when it is killed."""

    def __init__(self, world, host):
        self.world = world
        self.host = host
        self.alive = True
        self.paused = False
        self._backlog = []

    def after(self, delay, action, *args):
        self.world.after(delay, self.call, action, *args)

    def call(self, action, *args):
        if self.paused:
            self._backlog.append((action, args))
        elif self.alive:
            action(*args)

    def pause(self):
        self.paused = self.alive

    def resume(self):
        self.paused = False
        backlog, self._backlog = self._backlog, []
        for action, args in backlog:
            self.call(action, *args)

    def kill(self):
        self.alive = self.paused = False
        self._backlog.clear()
