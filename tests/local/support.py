"""What the tests of local clusters share."""

import os
import shutil
import threading
from contextlib import contextmanager, suppress
from dataclasses import replace

import redis
from redis.crc import key_slot

from slotkeeper_operator.runtime.local.folder import Mark
from slotkeeper_operator.slots import Slots
from slotkeeper_operator.testing import LocalCluster
from tests.support.certificates import write_certificate
from tests.support.waiting import wait_until
from tests.support.wire import Wire

#: The engine of tests that name none.
ENGINE = os.environ.get("SLOTKEEPER_TEST_ENGINE", "slotkeeper")
QUICK_FAILOVER = {"cluster-node-timeout": 2000}


class LoggedCluster(LocalCluster):
    def kill(self, member):
        """While an fsync is slow, stock Redis acknowledges writes that it has yet to put in its log."""
        if self.spec.engine == "redis":
            node = self.node(member, socket_timeout=1, retry=None)
            with suppress(redis.RedisError):
                wait_until(lambda: not node.info("persistence").get("aof_buffer_length"), "its log")
        super().kill(member)

    def stop(self):
        """Prints the logs, which pytest shows if the test has failed."""
        print(self.folder.log.read_text()[-4000:])
        for member, _ in self.folder.members():
            print(f"{member.name}: {member.last_words(5)[-500:]}")
        super().stop()


def cluster_of(shards=1, replicas=1, **spec):
    return LoggedCluster(shards=shards, replicas_per_shard=replicas, **{"engine": ENGINE} | spec)


def fill(client, count, prefix="key"):
    with client.pipeline() as pipeline:
        for number in range(count):
            pipeline.set(f"{prefix}:{number}", number)
        pipeline.execute()


def missing(client, count, prefix="key"):
    """The numbers of the keys that `fill` wrote and that are absent or wrong."""
    with client.pipeline() as pipeline:
        for number in range(count):
            pipeline.get(f"{prefix}:{number}")
        return [number for number, value in enumerate(pipeline.execute()) if value != b"%d" % number]


def await_replication(cluster):
    def caught_up():
        replicas = [row for row in cluster.status().members if row.role == "replica"]
        return all(row.synced and row.lag == 0 for row in replicas)

    wait_until(caught_up, "the replicas to catch up")


def assert_slots_settled(cluster):
    """What `redis-cli --cluster check` asks: no slot is open or unserved, and all nodes agree."""
    maps = []
    for address in cluster.addresses:
        with Wire(address.port) as wire:
            rows = [line.split() for line in wire("CLUSTER", "NODES").decode().splitlines()]
        assert not any(slots.startswith("[") for row in rows for slots in row[8:]), rows
        maps.append({row[0]: Slots.parse(row[8:]) for row in rows if row[8:]})
    assert all(other == maps[0] for other in maps), maps
    assert sum(map(len, maps[0].values())) == 16384


def assert_whole(cluster, count):
    """Ready, with every key."""
    cluster.wait_until_ready()
    assert missing(cluster.client(), count) == []
    assert_slots_settled(cluster)
    assert len(cluster.node(cluster.primary()).cluster("NODES")) == len(cluster.addresses)


def condition(cluster, kind):
    """As the reconciler last published it."""
    return cluster.folder.status().condition(kind)


def await_degraded(cluster, reason):
    return wait_until(lambda: (found := condition(cluster, "Degraded")).reason == reason and found, reason)


def pids(cluster):
    return {member.name: member.process.pid for member, _ in cluster.folder.members()}


def events(cluster, *reasons):
    lines = (line.split(" ", 3)[-1] for line in cluster.folder.log.read_text().splitlines())
    return [line for line in lines if line.partition(":")[0] in reasons]


def node_id(cluster, member):
    return cluster.node(member).execute_command("CLUSTER", "MYID").decode()


def lose_volume(cluster, member):
    """Leaves the member held down."""
    cluster.kill(member)
    shutil.rmtree(cluster.folder.member(member).data)


def move_to_port(cluster, member, port):
    """Gives a dead member another address, as a new pod would have."""
    folder = cluster.folder.member(member)
    assert folder.note(Mark.HELD) is not None
    for which in ("current", "next"):
        if old := folder.launch(which):
            lines = f'port "{old.port}"', f'port "{port}"'
            configs = {"config": old.config.replace(*lines), "blank_config": old.blank_config.replace(*lines)}
            folder.set_launch(replace(old, port=port, **configs), which)


class HalfMovedSlot:
    """A slot of shard 0 that is open towards shard 1, with half of its keys on either side."""

    def __init__(self, cluster, tag):
        self.cluster = cluster
        self.source, self.target = cluster.primary(0), cluster.primary(1)
        owned = Slots.parse(cluster.status().shards[0].slots.split(","))
        tag = next(f"{tag}{n}" for n in range(1000) if key_slot(f"{tag}{n}".encode()) in owned)
        self.prefix, self.slot = f"{{{tag}}}", key_slot(tag.encode())
        fill(cluster.client(), 20, self.prefix)
        cluster.stop_reconciler()
        source, target = cluster.node(self.source), cluster.node(self.target)
        target.execute_command("CLUSTER", "SETSLOT", self.slot, "IMPORTING", node_id(cluster, self.source))
        source.execute_command("CLUSTER", "SETSLOT", self.slot, "MIGRATING", node_id(cluster, self.target))
        source.migrate(*cluster.address(self.target), [f"{self.prefix}:{n}" for n in range(10)], 0, 30_000)
        await_replication(cluster)

    def is_leaving(self):
        mine = self.cluster.node(self.source).cluster("NODES")[str(self.cluster.address(self.source))]
        return bool(mine["migrations"])


class Writer:
    """Writes numbered keys until it is stopped, and notes which were acknowledged and what went wrong."""

    def __init__(self, connect):
        self.connect = connect
        self.client = connect()
        self.acknowledged = []
        self.errors = []
        self.stopping = threading.Event()

    def run(self):
        number = 0
        while not self.stopping.wait(0.001):
            number += 1
            try:
                self.write(number)
                self.acknowledged.append(number)
            except (redis.RedisError, redis.exceptions.RedisClusterException, AttributeError) as error:
                self.errors.append(repr(error))

    def write(self, number):
        self.client.set(f"written:{number}", number)

    def lost(self):
        absent = missing(self.connect(), self.acknowledged[-1] + 1, "written")
        return sorted(set(absent) & set(self.acknowledged))


class DeadlineWriter(Writer):
    """Every tenth write is also of a hash field, with a deadline of its own."""

    FAR = 4_000_000_000_000

    def write(self, number):
        super().write(number)
        if number % 10 == 1:
            words = ("PXAT", self.FAR + number, "FIELDS", 1, number, number)
            self.client.execute_command("HSETEX", f"fields:{number % 7}", *words)

    def lost(self):
        client = self.connect()

        def is_kept(number):
            key = f"fields:{number % 7}"
            deadline = client.execute_command("HPEXPIRETIME", key, "FIELDS", 1, number)
            return (client.hget(key, number), deadline) == (b"%d" % number, [self.FAR + number])

        return super().lost() + [n for n in self.acknowledged if n % 10 == 1 and not is_kept(n)]


@contextmanager
def writing(connect, *, with_deadlines=False):
    writer = (DeadlineWriter if with_deadlines else Writer)(connect)
    thread = threading.Thread(target=writer.run)
    thread.start()
    try:
        wait_until(lambda: writer.acknowledged, "the first write")
        yield writer
        before = len(writer.acknowledged)
        wait_until(lambda: len(writer.acknowledged) > before + 10, "writes to go on")
    finally:
        writer.stopping.set()
        thread.join()


def make_certificate(folder, name):
    """The contents of a TLS Secret, self-signed."""
    key, chain = folder / f"{name}.key", folder / f"{name}.crt"
    write_certificate(name, chain, key)
    return {"ca.crt": chain.read_text(), "tls.crt": chain.read_text(), "tls.key": key.read_text()}
