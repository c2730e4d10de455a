"""A node's position survives every kind of file, and whatever a crash leaves of one."""

import shutil
import signal

import pytest

from slotkeeper_node.replication.position import NOTHING, UNKNOWN, Order, Position, compare
from tests.persistence.accidents import TORN_BATCH, newest_increment, tear_log
from tests.persistence.datasets import rewrite, wait_for_info, wait_for_rewrite
from tests.replication.support import follow, start_pair, syncs, wait_in_step
from tests.support.servers import RELEASED
from tests.support.waiting import wait_until

LOGGED = {"appendonly": True, "appendfsync": "always"}
NOBODY = ("127.0.0.1", 1)


def position(server):
    return Position.parse(server.info("replication")["position"])


def write(primary, replica, key="key"):
    primary("INCR", key)
    wait_in_step(primary, replica)


def save(server):
    server("SAVE")


def rewrite_as_commands(server):
    server("CONFIG", "SET", "aof-use-rdb-preamble", "no")
    rewrite(server)


def turn_the_log_on_at_a_restart(server):
    server("SAVE")
    server.options |= LOGGED
    server.restart(signal.SIGKILL)


@pytest.mark.parametrize("role", ["primary", "replica"])
@pytest.mark.parametrize(
    ("options", "prepare"),
    [
        pytest.param(LOGGED, wait_for_rewrite, id="an increment"),
        pytest.param(LOGGED, rewrite, id="a base"),
        pytest.param(LOGGED, rewrite_as_commands, id="a base of commands"),
        pytest.param({}, save, id="a snapshot"),
        pytest.param({}, turn_the_log_on_at_a_restart, id="a log made from a snapshot"),
    ],
)
def test_it_survives(servers, options, prepare, role):
    primary, replica = start_pair(servers, **options)
    wait_for_rewrite(replica)
    write(primary, replica)
    stale = position(replica)
    write(primary, replica)
    server = primary if role == "primary" else replica
    before = position(server)
    if server is replica:
        server.options["replicaof"] = NOBODY
    prepare(server)
    server("GET", "key")  # a read waits until the log has the writes before it
    server.restart(signal.SIGKILL)
    assert compare(position(server), before) is Order.SAME
    assert compare(position(server), stale) is Order.AHEAD


def test_a_log_that_is_cut_anywhere_stands_between_the_writes_that_it_has_and_lacks(servers):
    primary, replica = start_pair(servers, **LOGGED)
    steps = []
    for _ in range(3):
        write(primary, replica)
        steps.append((newest_increment(primary).stat().st_size, position(replica)))
    primary.kill()
    start, end = steps[0][0], steps[1][0]
    command = len(b"*2\r\n$4\r\nINCR\r\n$3\r\nkey\r\n")
    for length in (start + 1, start + command - 1, start + command, start + command + 3, end - 1, end):
        survivor = servers.new(**LOGGED)
        shutil.copytree(primary.folder / "appendonlydir", survivor.folder / "appendonlydir")
        with newest_increment(survivor).open("r+b") as log:
            log.truncate(length)
        for _ in range(2):
            _, expected = steps[int(survivor.start()("GET", "key")) - 1]
            assert compare(position(survivor), expected) is Order.SAME
            assert compare(position(survivor), steps[2][1]) is Order.BEHIND
            survivor.kill()


@pytest.mark.parametrize("writer", ["slotkeeper", RELEASED])
@pytest.mark.parametrize("tail", [TORN_BATCH, TORN_BATCH + bytes(4), TORN_BATCH[:33] + bytes(4096)], ids=len)
def test_a_replica_with_a_torn_log_keeps_its_position_but_does_not_resume_from_it(servers, writer, tail):
    primary, replica = start_pair(servers, ["slotkeeper", writer], **LOGGED)
    wait_for_rewrite(replica)
    write(primary, replica)
    replica.stop()
    tear_log(replica, tail)
    replica.engine, replica.options["replicaof"] = "slotkeeper", NOBODY
    assert compare(position(replica.start()), position(primary)) is Order.AHEAD
    follow(replica, primary)
    assert syncs(primary) == (2, 0)
    assert replica("KEYS", "*") == [b"key"]


@pytest.mark.parametrize("engine", ["slotkeeper", "redis"])
def test_heartbeats_and_publications_do_not_move_it(servers, engine):
    primary, replica = start_pair(servers, [engine, "slotkeeper"], **LOGGED)
    wait_for_rewrite(replica)
    primary("SET", "key", 0)
    wait_in_step(primary, replica)
    before = position(replica)
    # These reach the replica in one batch with the write.
    replica.process.send_signal(signal.SIGSTOP)
    primary("SET", "key", 1)
    written = int(primary.info("replication")["master_repl_offset"])
    primary("PUBLISH", "channel", "message")
    primary("EVAL", "redis.call('PUBLISH', 'a', 'b') redis.call('PUBLISH', 'c', 'd')", 0)
    primary("DEBUG", "REPLICATE", "PING")
    replica.process.send_signal(signal.SIGCONT)
    wait_in_step(primary, replica)
    replica("GET", "key")
    replica.options["replicaof"] = NOBODY
    assert position(replica).last_write.offset == written
    after = position(replica.restart(signal.SIGKILL))
    assert after.last_write.offset == written < after.streams[0].offset
    assert compare(after, before) is Order.AHEAD


def test_the_snapshot_that_flushall_leaves_is_newer_than_the_keys(servers):
    primary, replica = start_pair(servers, save="3600 1")
    write(primary, replica)
    stale = position(replica)
    replica.kill()
    primary("FLUSHALL")
    wait_until((primary.folder / "dump.rdb").exists, "the empty snapshot")
    assert compare(position(primary.restart(signal.SIGKILL)), stale) is Order.AHEAD


def test_writes_are_counted_after_the_backlog_is_freed(servers):
    primary, replica = start_pair(servers, repl_backlog_ttl=1, **LOGGED)
    write(primary, replica)
    replica("REPLICAOF", *NOBODY)
    wait_until(lambda: primary.info("replication")["repl_backlog_active"] == "0", "the backlog to be freed")
    primary("INCR", "key")
    assert compare(position(primary.restart(signal.SIGKILL)), position(replica)) is Order.AHEAD


def test_a_full_sync_passes_on_the_earlier_streams(servers):
    first, second = start_pair(servers)
    write(first, second)
    second("REPLICAOF", "NO", "ONE")
    second("INCR", "key")
    first("MSET", "lost", "x" * 1000)
    follow(third := servers.start(), second)
    assert compare(position(third), position(first)) is Order.LATER


@pytest.mark.redis
def test_data_without_a_position_is_unknown_and_no_data_is_nothing(servers):
    redis = servers.start("redis", appendonly=True)
    redis("SET", "key", 1)
    wait_for_info(redis, aof_rewrite_in_progress="0")
    redis.stop()
    assert position(servers.start(folder=redis.folder, appendonly=True)) == UNKNOWN
    assert position(servers.start(appendonly=True).restart()) == NOTHING
