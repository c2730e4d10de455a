"""Memory that deletions leave between other values is used again or given back."""

import pytest

from tests.persistence.datasets import wait_for_info
from tests.replication.support import assert_same_data, frozen, migrate, start_pair, wait_blocked
from tests.support.waiting import wait_until

MB = 2**20
# The slack of 4 MB, and the buffers of a long pipeline and of a replica's stream, which take about 5.
ALLOWED = 11 * MB


def run_for(server, call, count, *, size=1, where="true"):
    loop = f"for i = ARGV[1] + 0, ARGV[2] - 1 do if {where} then redis.call({call}) end end"
    script, step = f"local fill = string.rep('v', {size}) {loop}", max(min(2000, 200_000 // size), 1)
    for start in range(0, count, step):
        server("EVAL", script, 0, start, min(start + step, count))


def overhead(server):
    return int(server.info("memory")["mem_fragmentation_bytes"])


def wait_compact(server, idle):
    wait_until(lambda: overhead(server) < idle + ALLOWED, f"{server} to give memory back")


@pytest.mark.parametrize(
    ("call", "size"),
    [("'SET', i, fill", 40_000), ("'HSET', i, 'field', fill", 2000)],
    ids=["from-malloc", "from-slabs"],
)
def test_memory_between_the_survivors_goes_back(servers, call, size):
    server, count = servers.start(), 30 * MB // size
    idle = overhead(server)
    run_for(server, call, count, size=size)
    kept = {key: server("DEBUG", "DIGEST-VALUE", key) for key in range(0, count, 10)}
    run_for(server, "'DEL', i", count, where="i % 10 > 0")
    wait_compact(server, idle)
    assert {key: server("DEBUG", "DIGEST-VALUE", key) for key in kept} == kept


def test_values_that_grow_under_eviction_fragment_neither_primary_nor_replica(servers):
    pair = start_pair(servers, maxmemory="24mb", maxmemory_policy="allkeys-lru")
    idle = list(map(overhead, pair))
    run_for(pair[0], "'SET', i, fill", 50_000, size=400)
    for start in range(0, 11_000, 100):
        pair[0].wire.pipeline([("SET", f"large{start + number}", "v" * 2000) for number in range(100)])
    for server, before in zip(pair, idle, strict=True):
        wait_compact(server, before)
    assert_same_data(*pair)


def test_a_snapshot_a_migration_and_a_blocked_client_outlast_compaction(servers):
    server, target = servers.start_many(["slotkeeper"] * 2)
    idle = overhead(server)
    run_for(server, "'SET', i, fill", 50_000, size=400)
    run_for(server, "'ZADD', 'moving', i, i", 5000)
    moving = server("DEBUG", "DIGEST-VALUE", "moving")
    blocked, mover = server.connect(), server.connect()
    blocked.send("BLPOP", "queue", 0)
    with frozen(target):
        mover.send(*migrate(target, "moving"))
        wait_blocked(server, 2)
        digest = server("DEBUG", "DIGEST")
        server("BGSAVE")
        run_for(server, "'DEL', i", 50_000, where="i % 10 > 0")
        wait_compact(server, idle)
    assert mover.read() == "OK"
    assert target("DEBUG", "DIGEST-VALUE", "moving") == moving
    server("RPUSH", "queue", "item")
    assert blocked.read() == [b"queue", b"item"]
    wait_for_info(server, rdb_bgsave_in_progress="0")
    server("DEBUG", "RELOAD", "NOSAVE")
    assert server("DEBUG", "DIGEST") == digest


def test_info_counts_what_compaction_does(servers):
    server = servers.start()
    run_for(server, "'SET', i, fill", 15_000, size=2000)
    run_for(server, "'DEL', i", 15_000, where="i % 10 > 0")
    wait_until(lambda: int(server.info()["active_defrag_key_hits"]) > 0, "a pass to end")
    info = server.info()
    assert int(info["active_defrag_hits"]) >= int(info["active_defrag_key_hits"])
    wait_for_info(server, active_defrag_running="0", current_active_defrag_time="0")
    assert int(server.info()["allocator_frag_bytes"]) < ALLOWED
