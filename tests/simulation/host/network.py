"""TCP between simulated machines: ordered, delayed, and at the mercy of obstacles."""

import asyncio
import errno
from collections import deque
from dataclasses import dataclass
from itertools import count

from tests.simulation.host.transport import Transport
from tests.simulation.host.volume import failure

SILENT, REFUSED = "silent", "refused"
FIN, RESET = "fin", "reset"
LONGEST_RETRANSMISSION = 0.2
SYN_RETRY = 1.0
PROBES_MISSED = 2


@dataclass(eq=False)
class Obstacle:
    """Stands between two sets of addresses. `effect` is SILENT, REFUSED, or seconds of further delay."""

    effect: str | float
    sources: frozenset
    targets: frozenset
    #: The ports that were dialled, or None for all.
    ports: tuple | None = None
    one_way: bool = False

    def meets(self, source, target, port):
        forth = source in self.sources and target in self.targets
        back = not self.one_way and target in self.sources and source in self.targets
        return (forth or back) and (self.ports is None or port in self.ports)


class Network:
    def __init__(self, world):
        self.world = world
        self.latency = world.random.choice((0.0002, 0.001, 0.003))
        self.window = world.random.choice((4096, 65536, 2**20))
        """How much a kernel takes that its peer has not read."""
        self.machines = set()
        """The addresses at which a kernel answers."""
        self.listeners = {}
        self.ends = {}
        self.taps = []
        """Each is called with the sending end and the bytes."""
        self.ports = count(32768)
        self._obstacles = []
        self._stalled = []

    def add(self, obstacle):
        self._obstacles.append(obstacle)

    def remove(self, obstacle):
        self._obstacles.remove(obstacle)
        self._retransmit()

    def boot(self, ip):
        self.machines.add(ip)
        self._retransmit()

    def reset(self, obstacle):
        """As a proxy does when it restarts: both ends hear of it, and what was on its way is lost."""
        for end in [end for end in self.ends if obstacle.meets(end.ip, end.peer.ip, end.port)]:
            end.outgoing.clear()
            end.peer.outgoing.clear()
            end.receive(RESET)
            end.peer.receive(RESET)

    def effects(self, source, target, port):
        return [obstacle.effect for obstacle in self._obstacles if obstacle.meets(source, target, port)]

    def delay(self, source, target, port):
        delay = self.latency * (0.5 + self.world.random.random())
        if self._obstacles:
            delay += sum(effect for effect in self.effects(source, target, port) if type(effect) is float)
        return delay

    def passes(self, source, target, port):
        silenced = self._obstacles and SILENT in self.effects(source, target, port)
        return target in self.machines and not silenced

    def stall(self, end):
        self._stalled.append(end)

    def _retransmit(self):
        stalled, self._stalled = self._stalled, []
        for end in stalled:
            self.world.after(self.world.random.uniform(0, LONGEST_RETRANSMISSION), end.carry)


class End:
    """One kernel's half of a connection."""

    def __init__(self, process, port, own_port):
        self.process, self.ip, self.port = process, process.ip, port
        self.address = (process.ip, own_port)
        self.network = process.network.network
        self.peer = None
        self.holders = []
        self.outgoing = deque()
        self.unread = 0
        """Bytes that it has sent and the peer's program has not read."""
        self.input = bytearray()
        self.ended = self.broken = self.closed = False
        self._carrying = False
        self.network.ends[self] = None

    @property
    def room(self):
        return self.network.window - self.unread

    def send(self, segment):
        network, world = self.network, self.network.world
        if type(segment) is bytes:
            self.unread += len(segment)
            for tap in network.taps:
                tap(self, segment)
        delay = network.delay(self.ip, self.peer.ip, self.port)
        self.outgoing.append((world.now + delay, segment))
        if not self._carrying:
            self._carrying = True
            world.after(delay, self.carry)

    def carry(self):
        network, world, outgoing = self.network, self.network.world, self.outgoing
        if outgoing and not network.passes(self.ip, self.peer.ip, self.port):
            network.stall(self)
            return
        while outgoing and outgoing[0][0] <= world.now:
            self.peer.receive(outgoing.popleft()[1])
        if outgoing:
            world.after(outgoing[0][0] - world.now + 1e-9, self.carry)
        else:
            self._carrying = False

    def receive(self, segment):
        if segment is RESET:
            self.broken = True
            self.outgoing.clear()
        elif self.closed or self.broken:
            if segment is not FIN:
                self._refuse()
        elif segment is FIN:
            self.ended = True
        else:
            self.input += segment
        for holder in self.holders:
            holder.notify()

    def probe_every(self, seconds):
        self.network.world.after(seconds, self._probe, seconds, 0)

    def _probe(self, seconds, missed):
        if self.closed or self.broken:
            return
        passes, peer = self.network.passes, self.peer
        answered = passes(self.ip, peer.ip, self.port) and passes(peer.ip, self.ip, self.port)
        if (peer.closed and not peer.outgoing) if answered else missed == PROBES_MISSED:
            self.receive(RESET)
        else:
            self.network.world.after(seconds, self._probe, seconds, 0 if answered else missed + 1)

    def read(self, size):
        data = bytes(self.input[:size])
        del self.input[:size]
        was_full = self.peer.room <= 0
        self.peer.unread -= len(data)
        if was_full:
            for holder in self.peer.holders:
                holder.notify()
        return data

    def close(self, *, silently=False):
        if not self.closed:
            self.closed = True
            del self.network.ends[self]
            if silently:
                self.outgoing.clear()
            elif self.input:
                self._refuse()
            elif not self.broken:
                self.send(FIN)

    def _refuse(self):
        """What has left is still delivered. What an obstacle has kept back is dropped with the socket."""
        if not self.network.passes(self.ip, self.peer.ip, self.port):
            self.outgoing.clear()
        self.send(RESET)


class ProcessNetwork:
    def __init__(self, network, process):
        self.network = network
        self._process = process

    def listen(self, ip, port, factory, *, backlog, tls):
        listeners, address = self.network.listeners, (self._process.ip, port)
        if address in listeners:
            raise failure(errno.EADDRINUSE)
        listeners[address] = (self._process, factory)
        return lambda: self._process.alive and listeners.pop(address)

    def listen_unix(self, path, mode, factory, *, backlog):
        raise failure(errno.EAFNOSUPPORT)

    async def connect(self, ip, port, factory):
        network, me = self.network, self._process
        if not port or ip == "127.0.0.1":
            raise failure(errno.ECONNREFUSED)
        await asyncio.sleep(network.delay(me.ip, ip, port))
        while not (network.passes(me.ip, ip, port) and network.passes(ip, me.ip, port)):
            await asyncio.sleep(SYN_RETRY)
        listener = network.listeners.get((ip, port))
        if listener is None or REFUSED in network.effects(me.ip, ip, port):
            await asyncio.sleep(network.delay(ip, me.ip, port))
            raise failure(errno.ECONNREFUSED)
        server, accept = listener
        mine, theirs = End(me, port, next(network.ports)), End(server, port, port)
        mine.peer, theirs.peer = theirs, mine
        server.loop.call_soon(Transport(theirs).start, accept)
        transport = Transport(mine)
        try:
            await asyncio.sleep(network.delay(ip, me.ip, port))
        except asyncio.CancelledError:
            mine.close()
            raise
        return transport, transport.start(factory)

    def close_all(self, *, silently):
        network = self.network
        for address in [at for at, (owner, _) in network.listeners.items() if owner is self._process]:
            del network.listeners[address]
        for end in [end for end in network.ends if end.process is self._process]:
            end.close(silently=silently)
