"""A client's connections, and how it finds the primary of a slot."""

import asyncio
from collections import deque

from slotkeeper_operator.resp import ErrorReply, Replies, pack
from slotkeeper_operator.spec import Mode
from tests.simulation.deployment.pod import NODE_PORT, SENTINEL_PORT
from tests.simulation.deployment.runtime import PASSWORD

MOST_REDIRECTS = 4


class NotSentError(Exception):
    """The command certainly did not run."""


class NoReplyError(Exception):
    """The command may have run, or may still."""


class Line(asyncio.Protocol):
    def __init__(self):
        self.open = True
        self._replies = Replies()
        self._waiting = deque()

    def connection_made(self, transport):
        self.transport = transport
        self.call(("AUTH", PASSWORD)).cancel()

    def call(self, *commands):
        """The last one's reply, or None if the connection is lost. No command here answers None."""
        self._waiting.extend([None] * (len(commands) - 1))
        self._waiting.append(reply := asyncio.get_running_loop().create_future())
        self.transport.write(pack(commands))
        return reply

    def data_received(self, data):
        for reply in self._replies.after(data):
            if (waiter := self._waiting.popleft()) and not waiter.done():
                waiter.set_result(reply)

    def connection_lost(self, error):
        self.open = False
        for waiter in self._waiting:
            if waiter and not waiter.done():
                waiter.set_result(None)


class Client:
    """It stays with a node until that fails it, as a client with a cached map does."""

    def __init__(self, site, patience):
        self._site = site
        self._patience = patience
        self._lines = {}
        self._home = None

    async def run(self, *command):
        """The reply, and the pod that gave it."""
        ip, before = self._home or await self._discover(), ()
        self._home = None
        for _ in range(MOST_REDIRECTS):
            reply, pod = await self.call_at(ip, NODE_PORT, *before, command)
            if not isinstance(reply, ErrorReply):
                self._home = None if before else ip
                return reply, pod
            kind, *rest = reply.message.split()
            if kind not in ("MOVED", "ASK"):
                break
            ip, before = rest[1].rpartition(":")[0], [("ASKING",)] * (kind == "ASK")
        raise NotSentError(reply.message)

    async def call_at(self, ip, port, *commands):
        loop = asyncio.get_running_loop()
        line = self._lines.get((ip, port))
        if line is None or not line.open:
            try:
                async with asyncio.timeout(self._patience):
                    _, line = await loop.create_connection(Line, ip, port)
            except OSError as error:
                raise NotSentError(repr(error)) from None
            line.pod = next((pod for pod in self._site.pods.values() if pod.ip == ip), None)
            self._lines[ip, port] = line
        timer = loop.call_later(self._patience, line.transport.abort)
        reply = await line.call(*commands)
        timer.cancel()
        if reply is None:
            raise NoReplyError
        return reply, line.pod

    async def _discover(self):
        site = self._site
        pods = [pod for pod in site.pods.values() if pod.ip and pod.serving]
        if site.spec.mode is Mode.REPLICATION:
            # As the Service does.
            pods = [pod for pod in pods if pod.led_last]
        elif site.spec.mode is Mode.SENTINEL:
            pods = [pod for pod in pods if pod.shard is None]
        if not pods:
            raise NotSentError("the Service has no endpoint")
        ip = site.world.random.choice(pods).ip
        if site.spec.mode is not Mode.SENTINEL:
            return ip
        try:
            reply, _ = await self.call_at(ip, SENTINEL_PORT, ("SENTINEL", "MASTERS"))
        except NoReplyError:
            raise NotSentError("the sentinel is silent") from None
        if not (isinstance(reply, list) and reply):
            raise NotSentError("the sentinel knows no primary")
        return reply[0][reply[0].index(b"ip") + 1].decode()
