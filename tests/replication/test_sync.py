"""Full and partial syncs, between Slotkeeper nodes and with Redis in either role."""

import random
import resource
import signal
import subprocess

import pytest

from tests.persistence.datasets import limit_file_size
from tests.replication.support import (
    PAIRINGS,
    QUICK,
    assert_same_data,
    follow,
    frozen,
    start_pair,
    syncs,
    wait_in_step,
)
from tests.support.servers import ENGINES
from tests.support.waiting import wait_until

each_pairing = pytest.mark.parametrize("engines", PAIRINGS, ids="-to-".join)

LIBRARY = """#!lua name=lib
redis.register_function{function_name='f', callback=function() return 7 end, flags={'no-writes'}}"""


def every_type(prefix, size):
    members = [f"member-{number}" for number in range(size)]
    pairs = [word for number, member in enumerate(members) for word in (number, member)]
    return [
        ("SET", f"{prefix}string", "x" * size, "EX", 10_000),
        ("INCRBYFLOAT", f"{prefix}float", 0.1),
        ("RPUSH", f"{prefix}list", *members),
        ("HSET", f"{prefix}hash", *pairs),
        ("SADD", f"{prefix}set", *members),
        ("SPOP", f"{prefix}set"),
        ("SADD", f"{prefix}integers", *range(size)),
        ("ZADD", f"{prefix}zset", *pairs),
        ("PFADD", f"{prefix}sketch", *members),
        ("SETBIT", f"{prefix}bits", size, 1),
        *(("XADD", f"{prefix}stream", "*", "field", member) for member in members),
        ("XGROUP", "CREATE", f"{prefix}stream", "group", 0),
        ("XREADGROUP", "GROUP", "group", "reader", "COUNT", 2, "STREAMS", f"{prefix}stream", ">"),
        ("EVAL", "redis.call('SET', KEYS[1], redis.call('TIME')[2])", 1, f"{prefix}scripted"),
    ]


@each_pairing
def test_every_type_arrives_by_snapshot_and_by_stream(servers, engines):
    primary, replica = servers.start_many(engines, **QUICK)
    replica("SET", "stale", "gone after the sync")
    primary("FUNCTION", "LOAD", LIBRARY)
    for words in every_type("small-", 3) + every_type("large-", 2000):
        primary(*words)
    follow(replica, primary)
    assert_same_data(primary, replica)
    assert replica("FCALL", "f", 0) == 7
    primary("SELECT", 5)
    for words in every_type("small-", 3) + every_type("large-", 2000):
        primary(*words)
    assert_same_data(primary, replica)
    assert syncs(primary) == (1, 0)


@each_pairing
def test_writes_during_the_snapshot_are_applied_once(servers, engines):
    primary, replica = servers.start_many(engines, **QUICK, rdb_key_save_delay=2000)
    primary.wire.pipeline([("SET", number, number) for number in range(200)])
    replica("REPLICAOF", "127.0.0.1", primary.port)
    wait_until(
        lambda: primary("INCR", "counter") and replica.info()["master_link_status"] == "up", "the sync"
    )
    assert_same_data(primary, replica)


@each_pairing
def test_a_broken_link_resumes_unless_the_backlog_has_moved_on(servers, engines):
    primary, replica = start_pair(servers, engines, repl_backlog_size="16kb")
    primary("SELECT", 3)
    primary("INCR", "counter")
    wait_in_step(primary, replica)
    cut = ("CLIENT", "KILL", "TYPE", "replica")
    primary.wire.pipeline([("MULTI",), cut, ("INCR", "counter"), ("EXEC",)])
    assert_same_data(primary, replica)
    assert syncs(primary) == (1, 1)
    with frozen(replica):
        primary(*cut)
        for _ in range(10):
            primary("APPEND", "long", "x" * 20_000)
    assert_same_data(primary, replica)
    assert syncs(primary) == (2, 1)


@each_pairing
def test_a_failover_needs_no_full_sync(servers, engines):
    old, new = start_pair(servers, engines)
    sibling = servers.start(**QUICK)
    follow(sibling, old)
    old("INCR", "counter")
    wait_in_step(old, new)
    new("REPLICAOF", "NO", "ONE")
    new("INCR", "counter")
    for server in (old, sibling):
        follow(server, new)
        assert_same_data(new, server)
    assert syncs(new) == (0, 2)


def test_an_old_primary_with_writes_of_its_own_is_overwritten(servers):
    old, new = start_pair(servers)
    new("REPLICAOF", "NO", "ONE")
    old("SET", "a", "lost")
    new("SET", "b", "kept")
    follow(old, new)
    assert old("KEYS", "*") == [b"b"]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("storage", "how"),
    [({"save": "3600 1"}, signal.SIGTERM), ({"appendonly": True}, signal.SIGKILL)],
    ids=["rdb", "aof"],
)
def test_a_restarted_replica_needs_no_full_sync(servers, engine, storage, how):
    primary = servers.start(engine, **QUICK)
    replica = servers.start(**storage, replicaof=("127.0.0.1", primary.port))
    primary("SELECT", 4)
    wait_in_step(primary, replica)
    primary("INCR", "counter")
    wait_in_step(primary, replica)
    wait_until(lambda: replica.info()["aof_rewrite_in_progress"] == "0", "the new base")
    replica.stop(how)
    primary("INCR", "counter")
    assert_same_data(primary, replica.start())
    assert syncs(primary) == (1, 1)


@pytest.mark.parametrize(
    ("storage", "how"),
    [({"save": "3600 1"}, signal.SIGTERM), ({"appendonly": True}, signal.SIGKILL)],
    ids=["rdb", "aof"],
)
def test_a_restarted_primary_gives_no_full_sync(servers, storage, how):
    primary, replica = start_pair(servers, **storage)
    for _ in range(3):
        primary("INCR", "counter")
    wait_in_step(primary, replica)
    assert primary.restart(how)("INCR", "counter") == 4
    assert_same_data(primary, replica)
    assert syncs(primary) == (0, 1)


@pytest.mark.parametrize(
    "engines", [("redis", "slotkeeper", "redis"), ("slotkeeper", "redis", "slotkeeper")], ids="-to-".join
)
def test_a_chain_passes_the_stream_on_and_survives_the_loss_of_its_head(servers, engines):
    head, middle, tail = servers.start_many(engines, **QUICK)
    follow(middle, head)
    head("SELECT", 7)
    head("INCR", "counter")
    wait_in_step(head, middle)
    follow(tail, middle)
    head("INCR", "counter")
    assert_same_data(head, middle)
    assert_same_data(middle, tail)
    middle("REPLICAOF", "NO", "ONE")
    middle("SET", "key", "value")
    assert_same_data(middle, tail)
    assert syncs(middle) == (1, 1)


@pytest.mark.redis
def test_a_snapshot_whose_length_comes_first_is_read(servers):
    primary, replica = servers.start_many(("redis", "slotkeeper"), **QUICK, repl_diskless_sync=False)
    primary("SET", "key", "x" * 1_000_000)
    follow(replica, primary)
    assert_same_data(primary, replica)


def test_the_old_sync_command_gets_a_counted_snapshot_and_then_the_stream(servers):
    primary = servers.start(**QUICK)
    listener = primary.connect()
    listener.send("SYNC")
    header = wait_until(lambda: listener.stream.readline().strip(), "the snapshot's length")
    assert listener.stream.read(int(header[1:])).startswith(b"REDIS0010")
    primary("SET", "key", "value")
    assert [listener.read(), listener.read()] == [[b"SELECT", b"0"], [b"SET", b"key", b"value"]]


@pytest.mark.redis
def test_redis_cli_takes_a_backup(servers):
    primary = servers.start()
    primary("SET", "key", "value")
    copy = servers.new("redis")
    command = ["redis-cli", "-p", str(primary.port), "--rdb", str(copy.folder / "dump.rdb")]
    subprocess.run(command, check=True, capture_output=True, timeout=60)
    assert copy.start()("GET", "key") == b"value"


def test_a_wrong_password_is_reported_and_can_be_corrected(servers):
    primary, replica = servers.start_many(PAIRINGS[0], **QUICK, masterauth="wrong-secret")
    primary("SET", "key", "value")
    primary("CONFIG", "SET", "requirepass", "right-secret")
    replica("REPLICAOF", "127.0.0.1", primary.port)
    wait_until(lambda: "WRONGPASS" in replica.log, "the complaint")
    replica("CONFIG", "SET", "masterauth", "right-secret")
    assert_same_data(primary, replica)
    assert "secret" not in replica.log


@pytest.mark.parametrize("engine", ["slotkeeper", "redis"])
def test_a_replica_that_loads_its_snapshot_is_kept_for_as_long_as_it_shows_life(servers, engine):
    primary = servers.start(engine, repl_timeout=3, repl_diskless_sync_delay=0)
    silent, lively = primary.connect(), primary.connect()
    for port, wire in ((2, lively), (1, silent)):
        wire("REPLCONF", "listening-port", port, "capa", "eof")
        wire.send("PSYNC", "?", -1)

    def listed():
        lively.socket.sendall(b"\n")
        fields = primary.info("replication")
        return sorted(text.split(",")[1] for name, text in fields.items() if name[:-1] == "slave")

    wait_until(lambda: listed() == ["port=1", "port=2"], "both to attach")
    assert wait_until(lambda: len(ports := listed()) < 2 and [ports], "a timeout") == [["port=2"]]


@pytest.mark.parametrize("restarts", [False, True])
def test_a_replica_that_led_without_writing_goes_on_in_the_right_database(servers, restarts):
    primary, replica = start_pair(servers, appendonly=True)
    primary.wire.pipeline([("SET", "key", "first"), ("SELECT", 3), ("SET", "key", "other")])
    wait_in_step(primary, replica)
    if restarts:
        replica.restart()
    else:
        replica("REPLICAOF", "NO", "ONE")
    follow(replica, primary)
    primary.wire.pipeline([("DEL", "key"), ("SET", "new", 1)])
    assert_same_data(primary, replica)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("options", [{}, {"save": [3600, 1]}], ids=["saved by hand", "with a save point"])
def test_a_full_sync_replaces_the_snapshot_before_it_is_acknowledged(servers, engine, options):
    primary, replica = servers.start(engine, **QUICK), servers.start(engine, **options)
    replica("SET", "stale", 1)
    replica("SAVE")
    primary("SET", "new", 1)
    replica("REPLICAOF", "127.0.0.1", primary.port)
    # A write from before the first replica has offset 0, for which Redis's WAIT needs no acknowledgement.
    wait_until(lambda: primary.info("replication")["connected_slaves"] == "1", "the replica")
    primary("SET", "new", 2)
    assert primary("WAIT", 1, 10_000) == 1
    assert replica.restart(signal.SIGKILL)("KEYS", "*") == [b"new"]


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM])
def test_a_full_sync_that_a_full_disk_kept_from_the_snapshot_reaches_it_later(servers, ending):
    primary, replica = servers.start(), servers.start()
    replica("SET", "stale", 1)
    replica("SAVE")
    primary("SET", "new", random.randbytes(300_000))
    limit_file_size(replica, 100_000)
    follow(replica, primary)
    wait_until(lambda: replica.info("persistence")["rdb_last_bgsave_status"] == "err", "the save to fail")
    limit_file_size(replica, resource.RLIM_INFINITY)
    if ending == signal.SIGKILL:
        wait_until(lambda: (replica.folder / "dump.rdb").stat().st_size > 300_000, "another try")
    assert replica.restart(ending)("KEYS", "*") == [b"new"]


@pytest.mark.parametrize("engine", ENGINES)
def test_a_full_sync_replaces_the_snapshot_beside_an_append_only_file(servers, engine):
    primary, replica = servers.start(engine, **QUICK), servers.start(engine)
    replica("SET", "stale", 1)
    replica("SAVE")
    replica("CONFIG", "SET", "appendonly", "yes")
    primary("SET", "fresh", 1)
    follow(replica, primary)
    wait_until(lambda: b"fresh" in (replica.folder / "dump.rdb").read_bytes(), "a new snapshot")
