"""Clients that append to lists and read them, and a mover that keeps those lists' slots on the move."""

import random
import threading
import time
from contextlib import suppress
from itertools import count

from slotkeeper_node.store.slots import key_slot
from tests.replication.faults.history import Append, History
from tests.support.wire import ReplyError, Wire

TAGS = [f"tag{number}" for number in range(12)]

_APPENDERS = 4
_APPENDS_PER_GENERATION = 2000
_PATIENCE = 0.7


class Router:
    """Like a stock client, it stays with a node for as long as that answers. It never repeats a write."""

    def __init__(self, nodes, generator, *, from_replicas=False, timeout=_PATIENCE):
        self._ports = [node.port for node in nodes]
        self._generator = generator
        self._from_replicas = from_replicas
        self._timeout = timeout
        self._owners, self._wires = {}, {}

    def ask(self, command, key, *args):
        """None if the command was refused or its outcome is unknown."""
        slot, asking = key_slot(key.encode()), False
        port = self._owners.pop(slot, None) or self._generator.choice(self._ports)
        for _ in range(4):
            try:
                reply = self._wire(port).pipeline([("ASKING",)] * asking + [(command, key, *args)])[-1]
            except OSError:
                self._hang_up(port)
                return None
            if not isinstance(reply, ReplyError):
                if not (asking or self._from_replicas):
                    self._owners[slot] = port
                return reply
            code, *_, place = reply.message.split()
            if code not in ("MOVED", "ASK"):
                return None
            port, asking = int(place.rpartition(":")[2]), code == "ASK"
        return None

    def _wire(self, port):
        if port not in self._wires:
            self._wires[port] = Wire(port, timeout=self._timeout)
            if self._from_replicas:
                self._wires[port].ask("READONLY")
        return self._wires[port]

    def _hang_up(self, port):
        if wire := self._wires.pop(port, None):
            wire.close()


class Workload:
    def __init__(self, shards, seed, *, resharding):
        self.history = History()
        self.moves = 0
        self.last_appended = dict.fromkeys(TAGS, 0)
        """For each tag, when its latest acknowledged append was sent."""
        self._shards = shards
        self._nodes = [node for shard in shards for node in shard.nodes]
        self._serials = count()
        self._generation = 0
        self._stopping = threading.Event()
        jobs = [*[self._append] * _APPENDERS, self._read, *[self._move] * resharding]
        self._threads = [
            threading.Thread(target=job, args=(random.Random(f"{seed}/{number}"),), daemon=True)
            for number, job in enumerate(jobs)
        ]

    def start(self):
        for thread in self._threads:
            thread.start()

    def stop(self):
        assert all(thread.is_alive() for thread in self._threads)
        self._stopping.set()
        for thread in self._threads:
            thread.join(60)

    def _key(self, tag):
        """Lists are replaced now and then, so that reading them stays cheap."""
        return f"{{{tag}}}:{self._generation}"

    def _append(self, generator):
        router = Router(self._nodes, generator)
        while not self._stopping.wait(0.003):
            serial, tag = next(self._serials), generator.choice(TAGS)
            self._generation = serial // _APPENDS_PER_GENERATION
            key, value, sent_at = self._key(tag), b"%d" % serial, time.monotonic()
            if length := router.ask("RPUSH", key, value):
                self.history.appends[key].append(Append(value, sent_at, time.monotonic(), length))
                self.last_appended[tag] = sent_at

    def _read(self, generator):
        router = Router(self._nodes, generator, from_replicas=True)
        while not self._stopping.wait(0.01):
            key = self._key(generator.choice(TAGS))
            if values := router.ask("LRANGE", key, 0, -1):
                self.history.note_read(key, values)

    def _move(self, generator):
        homes = {tag: key_slot(tag.encode()) * len(self._shards) // 16384 for tag in TAGS}
        while not self._stopping.wait(0.2):
            # Taking from the fullest shard leaves every shard with lists for the faults to threaten.
            crowded = max(homes.values(), key=list(homes.values()).count)
            tag = generator.choice([tag for tag in TAGS if homes[tag] == crowded])
            homes[tag] = generator.choice([other for other in range(len(self._shards)) if other != crowded])
            while not _try_move(key_slot(tag.encode()), self._shards[crowded], self._shards[homes[tag]]):
                if self._stopping.wait(0.1):
                    return
            self.moves += 1


def _try_move(slot, source_shard, target_shard):
    """The steps of `redis-cli --cluster reshard`, all of which may be repeated."""
    old, new = source_shard.primary(), target_shard.primary()
    if old is None or new is None:
        return False
    old_id, new_id = source_shard.ids[old], target_shard.ids[new]
    with (
        suppress(OSError, ReplyError),
        Wire(old.port, timeout=3) as source,
        Wire(new.port, timeout=3) as target,
    ):
        if _owns(source, slot):
            if not _owns(target, slot):
                target("CLUSTER", "SETSLOT", slot, "IMPORTING", old_id)
            source("CLUSTER", "SETSLOT", slot, "MIGRATING", new_id)
            host = new.options["cluster_announce_ip"]
            while keys := source("CLUSTER", "GETKEYSINSLOT", slot, 3):
                source("MIGRATE", host, new.port, "", 0, 1000, "REPLACE", "KEYS", *keys)
        target("CLUSTER", "SETSLOT", slot, "NODE", new_id)
        source("CLUSTER", "SETSLOT", slot, "NODE", new_id)
        return True
    return False


def _owns(wire, slot):
    [mine] = [line.split() for line in wire("CLUSTER", "NODES").decode().splitlines() if "myself" in line]
    if "master" not in mine[2]:
        raise ConnectionError("no longer a primary")
    ranges = [text.split("-") for text in mine[8:] if not text.startswith("[")]
    return any(int(ends[0]) <= slot <= int(ends[-1]) for ends in ranges)
