"""The production Sentinel core, driven by the simulated clock, network and disk."""

import logging
from random import Random

from slotkeeper_node.config.settings import Directive
from slotkeeper_node.sentinel import directives
from slotkeeper_node.sentinel.addresses import Address
from slotkeeper_node.sentinel.context import Context
from slotkeeper_node.sentinel.core import Sentinel
from slotkeeper_node.sentinel.outbox import Close, Event, Open, Send
from tests.simulation.disk import Disk
from tests.simulation.world import START, Process

PORT = 26379
NAME = "main"

log = logging.getLogger(__name__)


class SentinelNode:
    def __init__(self, deployment, host, lines):
        self.deployment = deployment
        self.world = deployment.world
        self.host = host
        self.disk = Disk(self.world, lines)
        self.events = []
        # When set, it is killed on announcing this event.
        self.dies_at = None
        self.process = None

    def __repr__(self):
        return self.host

    @property
    def monitor(self):
        return self.core.monitors[NAME]

    def start(self):
        self.process = Process(self.world, self.host)
        context = Context(self.world.clock, Random(self.world.random.random()), lambda _: "", PORT)
        context.timings = self.deployment.timings
        self.core = Sentinel(context)
        directives.load(self.core, [Directive("sentinel", tuple(line), "") for line in self.disk.content])
        self.disk.content = directives.dump(self.core)
        self._sockets, self._writing, self._held = {}, False, []
        self.deployment.network.listen(self.process, PORT, self)
        self.process.after(self.world.random.randrange(100), self._tick)

    def kill(self, *, power_off=False):
        self.deployment.network.kill(self.process, power_off=power_off)
        self.disk.crash()
        self.dies_at = None

    def connected(self, socket):
        if socket.context:
            socket.context.established(self.host)
            self._flush()

    def closed(self, socket, _refused):
        if socket.context:
            socket.context.lost()
            self._flush()

    def received(self, socket, message):
        if socket.context:
            socket.context.received(message)
        else:
            self._answer(socket, message)
        self._flush()

    def _answer(self, socket, words):
        reply, revision = "PONG", 0
        match words:
            case ["PUBLISH", _, text]:
                self.core.hear(text)
            case ["SENTINEL", _, host, port, epoch, candidate]:
                down, vote = self.core.answer(Address(host, port), epoch, candidate)
                reply = [int(down), (vote.leader or "*").encode(), vote.epoch]
                revision = self.core.context.outbox.revision if vote.leader else 0
        self._held.append((socket, reply, revision))
        self._release()

    def _release(self):
        while self._held and self._held[0][2] <= self.core.context.outbox.saved_revision:
            socket, reply, _ = self._held.pop(0)
            socket.send(reply)

    def _tick(self):
        self.process.after(self.core.tick(), self._tick)
        self._flush()

    def _flush(self):
        outbox = self.core.context.outbox
        for effect in outbox.take():
            kind = type(effect)
            if kind is Send:
                self._sockets[effect.connection].send(effect.words)
            elif kind is Open:
                network, connection = self.deployment.network, effect.connection
                self._sockets[connection] = network.connect(
                    self.process, *connection.address, self, connection
                )
            elif kind is Close:
                self._sockets.pop(effect.connection).close()
            elif kind is Event:
                self._announce(effect)
            if not self.process.alive:
                return
        if not self._writing and outbox.saved_revision < outbox.revision:
            self._writing, revision = True, outbox.revision
            self.disk.write(self.process, directives.dump(self.core), lambda: self._saved(revision))

    def _saved(self, revision):
        self._writing = False
        self.core.saved(revision)
        self._release()
        self._flush()

    def _announce(self, event):
        log.info("%7d %s %s %s", self.world.now - START, self.host, event.name, event.text)
        self.events.append(event.name)
        self.deployment.observe(self, event)
        if event.name == self.dies_at:
            self.kill()
