"""If a client wrote A and then B, on any shards, no backup has B without A."""

import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import pytest
import redis

from slotkeeper_operator.backup import moment
from tests.backup.support import keys_in, nodes_in, take
from tests.local.support import QUICK_FAILOVER, cluster_of
from tests.support.waiting import wait_until

pytestmark = pytest.mark.timeout(600)


class Chain:
    """Writes the keys NAME:0, NAME:1 and so on, each only once the one before is acknowledged."""

    def __init__(self, name, cluster):
        self.name = name
        self.length = 0
        self._client = cluster.client(socket_timeout=5)

    def extend(self, stopping):
        while not stopping.is_set():
            with suppress(redis.RedisError, redis.exceptions.RedisClusterException, AttributeError):
                self._client.set(f"{self.name}:{self.length}", "")
                self.length += 1


@contextmanager
def chains_in(cluster):
    chains, stopping = [Chain(name, cluster) for name in "ab"], threading.Event()
    with ThreadPoolExecutor() as threads:
        running = [threads.submit(chain.extend, stopping) for chain in chains]
        try:
            yield chains
        finally:
            stopping.set()
    for each in running:
        each.result()


def holes_in_a_backup(cluster, chains, place):
    before = sum(chain.length for chain in chains)
    wait_until(lambda: sum(chain.length for chain in chains) > before + 10, "writes")
    acknowledged = {chain.name: chain.length for chain in chains}
    backup = take(nodes_in(cluster.folder), place, keep=1)
    found = Counter(key.decode() for file in backup.glob("*.rdb") for key in keys_in(file.read_bytes()))
    assert max(found.values()) == 1
    ends = dict(acknowledged)
    for name, _, number in (key.partition(":") for key in found):
        ends[name] = max(ends[name], int(number) + 1)
    return [key for name, end in ends.items() for n in range(end) if (key := f"{name}:{n}") not in found]


def hand_over(cluster, shard):
    heir = cluster.replicas(shard)[0]

    def leads():
        node = cluster.node(heir)
        return node.role()[0] == b"master" or not node.execute_command("CLUSTER", "FAILOVER")

    wait_until(leads, "the handover", ignoring=redis.ResponseError)
    cluster.wait_until_ready()


@pytest.mark.long
@pytest.mark.parametrize(
    ("engine", "durability", "fail_over", "least"),
    [
        # Only under `sync` does a kill leave no hole in the cluster itself.
        ("slotkeeper", "sync", lambda cluster, shard: cluster.fail_over(shard), 50),
        pytest.param("redis", "async", hand_over, 10, marks=pytest.mark.redis),
    ],
)
def test_no_hole_in_backups_taken_during_reshards_and_failovers(
    tmp_path, engine, durability, fail_over, least
):
    def upset():
        fail_over(cluster, 0)
        cluster.scale(4)
        fail_over(cluster, 1)
        cluster.scale(3)

    with (
        cluster_of(3, engine=engine, durability=durability, config=QUICK_FAILOVER) as cluster,
        chains_in(cluster) as chains,
        ThreadPoolExecutor(1) as thread,
    ):
        taken = 0
        while taken < least:
            upsetting = thread.submit(upset)
            while not upsetting.done():
                assert holes_in_a_backup(cluster, chains, tmp_path) == []
                taken += 1
            upsetting.result()


def test_holes_appear_when_the_pause_is_taken_out(tmp_path, monkeypatch):
    async def go_on(*_):
        pass

    monkeypatch.setattr(moment, "pause_writes", go_on)
    monkeypatch.setattr(moment, "check_stillness", lambda *_: None)
    with cluster_of(3, engine="slotkeeper") as cluster, chains_in(cluster) as chains:
        assert any(holes_in_a_backup(cluster, chains, tmp_path) for _ in range(500))
