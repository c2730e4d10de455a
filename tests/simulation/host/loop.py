"""An event loop for one simulated process."""

import asyncio
import socket
from collections import deque

# Between any two rounds of callbacks a real loop polls its sockets. This one does so by chance.
POLL_CHANCE = 0.2
# A loop that has so many turns with no rest would take a whole core.
MOST_RESTLESS_TURNS = 5000


class Handle:
    __slots__ = ("args", "callback")

    def __init__(self, callback, args):
        self.callback, self.args = callback, args

    def cancel(self):
        self.callback = None

    def cancelled(self):
        return self.callback is None


class Loop(asyncio.AbstractEventLoop):
    def __init__(self, process):
        self.held_until = 0.0
        self.tasks = {}
        self._process = process
        self._world = process.world
        self._ready = deque()
        self._polled = {}
        self._readers = {}
        self._turn_due = False
        self._restless_turns = 0

    # ---- For the simulator

    def poll(self, source):
        """`source.serve` is called in the next turn, after the timers that are due."""
        self._polled[source] = None
        self.wake()

    def readable(self, fd):
        if reader := self._readers.get(fd):
            self.poll(reader)

    def wake(self):
        if not self._turn_due:
            self._turn_due = True
            self._world.at(self.held_until, self._turn)

    def _expire(self, timer):
        if timer.callback is not None:
            self._ready.append(timer)
            if not self._turn_due:
                self._turn()

    def _turn(self):
        process, world, ready = self._process, self._world, self._ready
        self._turn_due = False
        if process.frozen or not process.alive:
            return
        if world.now < self.held_until:
            self.wake()
            return
        self._turn_due = True
        process.enter()
        if self._polled:
            sources, self._polled = self._polled, {}
            if len(sources) > 1:
                world.random.shuffle(sources := list(sources))
            for source in sources:
                ready.append(Handle(source.serve, ()))
        self._run_round()
        while ready and world.random.random() > POLL_CHANCE:
            self._run_round()
        self.held_until = max(self.held_until, world.now + process.turn_time)
        self._turn_due = False
        self._restless_turns = self._restless_turns + 1 if ready or self._polled else 0
        if self._restless_turns:
            assert self._restless_turns < MOST_RESTLESS_TURNS, f"{process.name} spins on {self._pending()}"
            self.wake()
        process.after_turn()

    def _pending(self):
        return [*(handle.callback for handle in self._ready), *self._polled]

    def _run_round(self):
        ready, process = self._ready, self._process
        for _ in range(len(ready)):
            handle = ready.popleft()
            if handle.callback is not None and process.alive:
                try:
                    handle.callback(*handle.args)
                except Exception as error:
                    self.call_exception_handler({"exception": error})

    # ---- For asyncio

    def time(self):
        return self._world.now

    def call_soon(self, callback, *args, context=None):
        self._ready.append(handle := Handle(callback, args))
        if not self._turn_due:
            self.wake()
        return handle

    call_soon_threadsafe = call_soon

    def call_later(self, delay, callback, *args, context=None):
        self._world.after(max(delay, 0) + 1e-6, self._expire, timer := Handle(callback, args))
        return timer

    def call_at(self, when, callback, *args, context=None):
        return self.call_later(when - self._world.now, callback, *args)

    def create_future(self):
        return asyncio.Future(loop=self)

    def create_task(self, coro, *, name=None, context=None):
        task = asyncio.Task(coro, loop=self)
        task._log_destroy_pending = False
        self.tasks[task] = None
        return task

    def add_reader(self, fd, callback, *args):
        self._readers[fd] = _Reader(self, fd, self._process.descriptors[fd], Handle(callback, args))
        self.readable(fd)

    def remove_reader(self, fd):
        if reader := self._readers.pop(fd, None):
            reader.handle.cancel()

    async def sock_recv(self, sock, size):
        arrived = asyncio.Event()
        self.add_reader(fd := sock.fileno(), arrived.set)
        try:
            await arrived.wait()
        finally:
            self.remove_reader(fd)
        return sock.recv(size)

    async def create_connection(self, protocol_factory, host=None, port=None, *, ssl=None, local_addr=None):
        return await self._process.network.connect(host, port, protocol_factory)

    async def getaddrinfo(self, host, port, **_):
        raise socket.gaierror(socket.EAI_NONAME, "the simulator has no names")

    def call_exception_handler(self, context):
        if self._process.alive:
            self._world.errors.append(context.get("exception") or RuntimeError(context["message"]))

    def get_debug(self):
        return False

    def is_closed(self):
        return False

    def is_running(self):
        return True


class _Reader:
    def __init__(self, loop, fd, source, handle):
        self.handle = handle
        self._loop, self._fd, self._source = loop, fd, source

    def serve(self):
        if self.handle.callback and self._source.is_readable:
            self.handle.callback(*self.handle.args)
            self._loop.readable(self._fd)
