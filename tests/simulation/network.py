"""Connections between simulated processes. Like TCP, each delivers in order or breaks.

A process that listens or connects gives a handler with three methods:

    connected(socket)          the connection is up
    received(socket, message)  any object; it is not copied
    closed(socket, refused)    by the peer or by the network; `refused` if nobody was listening
"""


class Socket:
    __slots__ = ("context", "dialled", "free_at", "handler", "held", "network", "open", "peer", "process")

    def __init__(self, network, process, handler, context=None):
        self.network = network
        self.process = process
        self.handler = handler
        # For the handler's own use.
        self.context = context
        self.peer = None
        self.dialled = False
        self.open = True
        self.free_at = 0
        self.held = None

    def send(self, message):
        if self.open and self.peer:
            self.network.carry(self, message)

    def close(self):
        self.send(_END)
        self.open = False
        self.network.sockets.pop(self, None)


_END = object()


class Network:
    def __init__(self, world):
        self._world = world
        self.sockets = {}
        self.latency = 2
        # The chance that a message is lost: it is sent again late, or now and then the connection breaks.
        self.loss = 0.0
        self._listeners = {}
        self._cut = set()
        self._refused = set()
        self._dark = set()
        self._stalled = {}

    def listen(self, process, port, handler):
        self._listeners[process.host, port] = process, handler
        self._dark.discard(process.host)

    def connect(self, process, host, port, handler, context=None):
        socket = Socket(self, process, handler, context)
        self.sockets[socket], socket.dialled = None, True
        self._world.after(self._delay(), self._accept, socket, host, port)
        return socket

    def pair(self, one, other):
        """Two sockets that are connected already. Each argument is a process, a handler and a context."""
        ends = Socket(self, *one), Socket(self, *other)
        ends[0].peer, ends[1].peer = ends[::-1]
        self.sockets.update(dict.fromkeys(ends))
        return ends

    def _accept(self, socket, host, port):
        origin = socket.process.host
        if not socket.open:
            return
        if host in self._dark or (origin, host) in self._cut or (host, origin) in self._cut:
            self._world.after(1000, self._accept, socket, host, port)
            return
        process, handler = self._listeners.get((host, port), (None, None))
        if process is None or not process.alive or (origin, host) in self._refused:
            socket.process.after(self._delay(), self._break, socket, True)
            return
        accepted = socket.peer = Socket(self, process, handler)
        accepted.peer = socket
        self.sockets[accepted] = None
        process.call(handler.connected, accepted)
        accepted.free_at = self._world.now + self._delay()
        socket.process.after(accepted.free_at - self._world.now, self._establish, socket)

    @staticmethod
    def _establish(socket):
        if socket.open:
            socket.handler.connected(socket)

    def _delay(self):
        return 1 + int(self._world.random.random() * self.latency)

    def carry(self, socket, message):
        world = self._world
        if socket.held is not None or (socket.process.host, socket.peer.process.host) in self._cut:
            socket.held = [*(socket.held or ()), message]
            self._stalled[socket] = None
            return
        delay = self._delay()
        if self.loss and world.random.random() < self.loss:
            if world.random.random() < 0.2:
                self._reset(socket)
                return
            delay += world.random.randrange(200, 900)
        socket.free_at = max(socket.free_at, world.now + delay)
        world.after(socket.free_at - world.now, self._arrive, socket.peer, message)

    def _arrive(self, socket, message):
        process = socket.process
        if process.alive:
            process.call(self._deliver, socket, message)
        elif process.host not in self._dark and message is not _END:
            self.carry(socket, _END)

    def _deliver(self, socket, message):
        if message is _END:
            self._break(socket, False)
        elif socket.open:
            socket.handler.received(socket, message)

    def _reset(self, socket):
        socket.held = []
        for end in (socket, socket.peer):
            end.process.after(self._delay(), self._break, end, False)

    def _break(self, socket, refused):
        if socket.open:
            socket.open = False
            self.sockets.pop(socket, None)
            socket.handler.closed(socket, refused)

    def kill(self, process, *, power_off=False):
        """A killed process's connections close. A host that loses power is silent until it restarts."""
        process.kill()
        if power_off:
            self._dark.add(process.host)
        for socket in [socket for socket in self.sockets if socket.process is process]:
            socket.open = socket.open and not power_off
            socket.close()

    def cut(self, sources, targets, *, both_ways=True):
        self._cut.update((source, target) for source in sources for target in targets if source != target)
        if both_ways:
            self.cut(targets, sources, both_ways=False)

    def refuse(self, sources, targets):
        """Resets the connections that `sources` made to `targets`, and refuses new ones, as a proxy may."""
        self._refused.update((source, target) for source in sources for target in targets if source != target)
        for socket in [socket for socket in self.sockets if socket.dialled and socket.peer]:
            if (socket.process.host, socket.peer.process.host) in self._refused:
                self._reset(socket)

    def heal(self):
        self._cut.clear()
        self._refused.clear()
        stalled, self._stalled = self._stalled, {}
        for socket in stalled:
            held, socket.held = socket.held or (), None
            # A stalled connection waits for its next retransmission.
            socket.free_at = max(socket.free_at, self._world.now + self._world.random.randrange(200))
            for message in held:
                self.carry(socket, message)
