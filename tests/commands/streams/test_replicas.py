"""Whatever is done to a stream and its groups leaves a replica of either engine in the same state."""

import pytest

from tests.replication.support import start_pair, wait_in_step


def state(server):
    """Without what depends on the layout in memory, or on when a consumer was last heard of."""

    def tidy(reply):
        if not isinstance(reply, list):
            return reply
        names = [b"", *reply]
        skipped = (b"seen-time", b"active-time", b"radix-tree-keys", b"radix-tree-nodes")
        return [
            tidy(item) for at, item in enumerate(reply) if names[at] not in skipped and item not in skipped
        ]

    return tidy(server("XINFO", "STREAM", "s", "FULL", "COUNT", 0))


@pytest.mark.parametrize("replica_engine", ["slotkeeper", "redis"])
def test_a_replica_ends_up_the_same(servers, replica_engine):
    primary, replica = start_pair(servers, ["slotkeeper", replica_engine])
    primary("CONFIG", "SET", "stream-node-max-entries", 7)
    primary("XGROUP", "CREATE", "s", "g", "$", "MKSTREAM")
    waiting = primary.connect()
    waiting.send("XREADGROUP", "GROUP", "g", "first", "BLOCK", 0, "COUNT", 1, "STREAMS", "s", ">")
    ids = [primary("XADD", "s", "MAXLEN", "~", 30, "*", "n", number) for number in range(50)]
    waiting.read()
    primary("XTRIM", "s", "MINID", "~", ids[25])
    primary("XREADGROUP", "GROUP", "g", "ann", "COUNT", 15, "STREAMS", "s", ">")
    primary("XREADGROUP", "GROUP", "g", "ann", "COUNT", 2, "STREAMS", "s", 0)
    primary("XREADGROUP", "GROUP", "g", "bob", "COUNT", 3, "NOACK", "STREAMS", "s", ">")
    primary("XACK", "s", "g", ids[28])
    primary("XDEL", "s", ids[29])
    primary("XCLAIM", "s", "g", "cy", 0, ids[30], "IDLE", 5000)
    assert ids[29] in primary("XAUTOCLAIM", "s", "g", "dee", 0, ids[29], "COUNT", 4)[2]
    wait_in_step(primary, replica)
    assert state(replica) == state(primary)
