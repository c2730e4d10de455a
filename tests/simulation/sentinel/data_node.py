"""A model of a data node: as much of Redis as a sentinel can see."""

from slotkeeper_node.protocol.errors import CommandError
from tests.simulation.world import Process

PORT = 6379
_REPLICATION_PERIOD = 250


class DataNode:
    def __init__(self, deployment, host, follows=None, priority=100):
        self.deployment = deployment
        self.world = deployment.world
        self.host = host
        self.follows = follows
        self.priority = priority
        self.offset = 0
        self.sync_time = 0
        self.process = None

    def __repr__(self):
        return self.host

    def start(self):
        self.process = Process(self.world, self.host)
        self.run_id = self.world.random.randbytes(20).hex()
        self.sockets, self.subscribers = {}, {}
        self.loading_until = 0
        self._follow(self.follows)
        self.deployment.network.listen(self.process, PORT, self)
        self._replicate()

    def kill(self, *, power_off=False):
        self.deployment.network.kill(self.process, power_off=power_off)

    @property
    def link_up(self):
        return self.follows is not None and self.down_since is None

    def connected(self, socket):
        self.sockets[socket] = None

    def closed(self, socket, _refused):
        self.sockets.pop(socket, None)
        self.subscribers.pop(socket, None)

    def received(self, socket, words):
        queue = self.sockets.get(socket)
        if words[0] == "EXEC":
            self.sockets[socket] = None
            socket.send([self._run(socket, queued) for queued in queue])
        elif queue is not None:
            queue.append(words)
            socket.send("QUEUED")
        else:
            socket.send(self._run(socket, words))

    def _run(self, socket, words):
        match words:
            case ["PING"]:
                return CommandError("LOADING") if self.world.now < self.loading_until else "PONG"
            case ["INFO"]:
                return self._info()
            case ["PUBLISH", channel, text]:
                self._publish([b"message", channel.encode(), text.encode()], set())
            case ["SUBSCRIBE", _]:
                self.subscribers[socket] = None
            case ["MULTI"]:
                self.sockets[socket] = []
            case ["SLAVEOF", "NO", "ONE"]:
                assert self.priority > 0, f"{self} was promoted with priority 0"
                self._follow(None)
            case ["SLAVEOF", host, _] if host != self.follows:
                self._follow(host)
            case ["CLIENT", "KILL", *_]:
                for other in [each for each in self.sockets if each is not socket]:
                    other.close()
                    self.closed(other, False)
        return "OK"

    def _follow(self, host):
        self.follows, self.down_since, self.synced_at = host, self.world.now, self.world.now + self.sync_time

    def _replicate(self):
        primary = self.deployment.nodes.get(self.follows)
        if primary is None:
            self.offset += 1
        elif self.deployment.can_talk(self, primary) and (primary.follows is None or primary.link_up):
            if self.world.now >= self.synced_at:
                self.offset, self.down_since = primary.offset, None
        elif self.down_since is None:
            self.down_since = self.world.now
        self.process.after(_REPLICATION_PERIOD, self._replicate)

    def _replicas(self):
        return [node for node in self.deployment.nodes.values() if node.follows == self.host and node.link_up]

    def _publish(self, message, reached):
        reached.add(self)
        for socket in self.subscribers:
            socket.send(message)
        for node in self._replicas():
            if node not in reached and self.deployment.can_talk(self, node):
                node._publish(message, reached)

    def _info(self):
        lines = [f"run_id:{self.run_id}", f"role:{'slave' if self.follows else 'master'}"]
        lines += [
            f"slave{at}:ip={node.host},port={PORT},state=online" for at, node in enumerate(self._replicas())
        ]
        if self.follows:
            lines += [f"master_host:{self.follows}", f"master_port:{PORT}", f"slave_priority:{self.priority}"]
            lines += [
                f"master_link_status:{'up' if self.link_up else 'down'}",
                f"slave_repl_offset:{self.offset}",
            ]
            if not self.link_up:
                lines.append(f"master_link_down_since_seconds:{(self.world.now - self.down_since) // 1000}")
        return "\r\n".join(lines).encode()
