"""Clients whose every write can be told from every other, and the record of what they were told."""

import asyncio
from binascii import crc_hqx
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from itertools import count

from slotkeeper_operator.slots import SLOT_COUNT
from tests.simulation.deployment.client import Client, NoReplyError, NotSentError
from tests.simulation.deployment.probe import BRIEF, FAR_DEADLINE, LASTING
from tests.simulation.deployment.site import CLIENT_IP
from tests.simulation.host.process import Process

EASY_PAUSE, LONG_PAUSE = 0.2, 2
# In milliseconds: over while a key is on its way, during a sync, or only after a failover.
BRIEF_LIVES = (1, 20, 300, 3000)


@dataclass(eq=False)
class Write:
    """RPUSH of a token that is never used again, SET of a key that is never set again, or that key's DEL."""

    command: str
    slot: int
    key: bytes
    token: bytes
    sent: float = 0
    #: The rest is set once it is acknowledged.
    time: float | None = None
    pod: object = None
    reply: object = None

    def __str__(self):
        return f"{self.command} {self.key.decode()} {self.token[:8].decode()}"


@cache
def _tags():
    return {crc_hqx(b"%d" % number, 0) % SLOT_COUNT: b"{%d}" % number for number in range(2**17, 0, -1)}


class Workload:
    """One client for each slot, so that a shard that is down holds up no other's."""

    def __init__(self, site, slots, *, pause, padding, hashes=False):
        """With `hashes`, a SET stores its token in a hash field that has a deadline."""
        self.slots = slots
        self.writes = []
        """Those that may have run."""
        self.reads = []
        """(time, key, items)"""
        self.written_at = dict.fromkeys(slots, 0.0)
        self._site, self._world = site, site.world
        self._pause, self._padding = pause, padding
        self.hashes = hashes
        self._numbers = count()
        self._active = True
        self.process = Process("client", site.network, CLIENT_IP)
        self._tasks = [self.process.loop.create_task(self._keep_working(slot)) for slot in slots]

    def ease_off(self):
        """A long recovery would otherwise cost far more than the faults did."""
        self._pause, self._padding = max(self._pause, EASY_PAUSE), 0

    @contextmanager
    def dawdling(self):
        """For a long wait, in which each slot should still be written to."""
        usual, self._pause = self._pause, LONG_PAUSE
        yield
        self._pause = usual

    def stop(self):
        self._active = False

    @property
    def stopped(self):
        return all(task.done() and not task.result() for task in self._tasks)

    async def _keep_working(self, slot):
        random, tag = self._world.random, _tags()[slot]
        client, deletable = Client(self._site, self._site.node_timeout * random.choice((0.5, 3))), []
        while self._active:
            await asyncio.sleep(random.uniform(0, 2 * self._pause))
            draw, token = random.random(), b"t%d." % next(self._numbers)
            if draw < 0.05:
                await self._read(client, tag)
            elif draw < 0.25 and deletable:
                key = deletable.pop(random.randrange(len(deletable)))
                await self._write(client, Write("DEL", slot, key, b""))
            elif draw < 0.5:
                if await self._write(client, Write("SET", slot, tag + token, token)):
                    deletable.append(tag + token)
                    if self.hashes:
                        await self._add_brief_field(client, random.choice(deletable))
            else:
                padding = random.randbytes(random.randint(0, self._padding) // 2).hex().encode()
                await self._write(client, Write("RPUSH", slot, tag, token + padding))

    async def _read(self, client, key):
        try:
            items, _ = await client.run("LRANGE", key, 0, -1)
        except (NotSentError, NoReplyError):
            return
        self.reads.append((self._world.now, key, tuple(items)))

    async def _add_brief_field(self, client, key):
        with suppress(NotSentError, NoReplyError):
            await client.run(
                "HSETEX", key, "PX", self._world.random.choice(BRIEF_LIVES), "FIELDS", 1, BRIEF, 1
            )

    def _words(self, write):
        if self.hashes and write.command == "SET":
            return "HSETEX", write.key, "PXAT", FAR_DEADLINE, "FIELDS", 1, LASTING, write.token
        return write.command, write.key, *filter(None, [write.token])

    async def _write(self, client, write):
        self.writes.append(write)
        write.sent = self._world.now
        try:
            write.reply, write.pod = await client.run(*self._words(write))
        except NotSentError:
            self.writes.remove(write)
            return False
        except NoReplyError:
            return False
        write.time = self.written_at[write.slot] = self._world.now
        self._site.witness.acknowledged(write.pod)
        return True
