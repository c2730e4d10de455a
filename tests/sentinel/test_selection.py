"""Which replica a sentinel promotes."""

import pytest

from tests.replication.support import follow, start_pair, wait_in_step
from tests.sentinel.support import NAME, NEVER, fields, hurry, new_sentinel, wait_for_successor
from tests.support.waiting import wait_until


@pytest.mark.parametrize(("priority", "winner"), [(100, "newer"), (10, "deposed")])
def test_a_deposed_primary_with_a_greater_offset_wins_only_by_priority(servers, priority, winner):
    deposed, primary = start_pair(servers)
    deposed("SET", "key", "first")
    wait_in_step(deposed, primary)
    primary("REPLICAOF", "NO", "ONE")
    deposed("SET", "key", "stale" * 100_000)
    primary("SET", "key", "new")
    follow(newer := servers.start(), primary)
    # It cannot log in, and so keeps its data.
    deposed("CONFIG", "SET", "masteruser", "nobody", "masterauth", "wrong", "replica-priority", priority)
    deposed("REPLICAOF", "127.0.0.1", primary.port)
    lines = [
        f"sentinel monitor {NAME} 127.0.0.1 {primary.port} 1",
        f"sentinel down-after-milliseconds {NAME} {NEVER}",
        f"sentinel known-replica {NAME} 127.0.0.1 {deposed.port}",
    ]
    sentinel = hurry(new_sentinel(servers, lines=lines).start())

    def reported():
        return [replica for replica in sentinel("SENTINEL", "REPLICAS", NAME) if fields(replica)["runid"]]

    wait_until(lambda: len(reported()) == 2, "both replicas to report")
    sentinel("SENTINEL", "FAILOVER", NAME)
    assert wait_for_successor([sentinel], [deposed, newer]) is {"newer": newer, "deposed": deposed}[winner]
