"""A file that is replaced whole and takes time to reach the disk."""


class Disk:
    def __init__(self, world, content=None):
        self._world = world
        self.content = content
        self.latency = (1, 8)
        self._in_flight = None

    def write(self, process, content, done):
        self._in_flight = content
        process.after(self._world.random.randint(*self.latency), self._complete, done)

    def _complete(self, done):
        self.content, self._in_flight = self._in_flight, None
        done()

    def crash(self):
        """A write that was under way has either happened or not."""
        if self._in_flight is not None and self._world.random.random() < 0.5:
            self.content = self._in_flight
        self._in_flight = None
