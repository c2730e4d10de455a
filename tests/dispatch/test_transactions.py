"""What a transaction sees, and what aborts one."""

import pytest

from tests.support.waiting import wait_until
from tests.support.wire import NULL_ARRAY


def test_time_stands_still_inside_a_transaction(db):
    *_, replies = db.pipeline(
        [["MULTI"], ["SET", "k", "v", "PX", 1], ["DEBUG", "SLEEP", 0.02], ["GET", "k"], ["EXEC"]]
    )
    assert replies == ["OK", "OK", b"v"]


@pytest.mark.parametrize("change", [("SET", "k", "w"), ("FLUSHALL",), ("SWAPDB", 0, 1), ("PEXPIRE", "k", 1)])
def test_another_clients_change_aborts_a_watching_transaction(db, node, change):
    db.pipeline([("SET", "k", "v"), ("WATCH", "k")])
    node(*change)
    assert db.pipeline([["MULTI"], ["PING"], ["EXEC"]])[-1] == NULL_ARRAY


def test_a_watched_key_that_expires_undeleted_aborts_the_transaction(servers):
    server = servers.start()
    server("DEBUG", "SET-ACTIVE-EXPIRE", 0)
    # The lifetime is long enough for WATCH to find the key alive on the slowest machine.
    server.wire.pipeline([("SET", "k", "v", "PX", 1500), ("WATCH", "k")])
    wait_until(lambda: server("KEYS", "k") == [])
    assert server.wire.pipeline([["MULTI"], ["DBSIZE"], ["EXEC"]])[-1] == NULL_ARRAY
