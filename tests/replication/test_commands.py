"""WAIT, FAILOVER, and what a node refuses because of its role."""

import pytest

from tests.replication.support import (
    PAIRINGS,
    QUICK,
    assert_same_data,
    follow,
    frozen,
    start_pair,
    syncs,
    wait_blocked,
    wait_in_step,
)
from tests.support.waiting import wait_until
from tests.support.wire import ReplyError

each_pairing = pytest.mark.parametrize("engines", PAIRINGS, ids="-to-".join)


def role(server):
    return server("ROLE")[0]


@pytest.mark.parametrize(
    "request_text",
    [
        "REPLICAOF no one",
        "REPLICAOF localhost x",
        "SLAVEOF localhost 70000",
        "REPLCONF",
        "REPLCONF capa",
        "REPLCONF capa unknown listening-port 7",
        "REPLCONF listening-port x",
        "REPLCONF unknown 1",
        "REPLCONF rdb-only 2",
        "REPLCONF rdb-filter-only keys",
        "REPLCONF ip-address " + "x" * 300,
        "PSYNC a 1 FAILOVER",
        "ROLE",
        "WAIT 0 0",
        "WAIT 1 1",
        "WAIT x 1",
        "WAIT 1 x",
        "WAIT 1 -1",
        "FAILOVER",
        "FAILOVER ABORT",
        "FAILOVER TIMEOUT 0",
        "FAILOVER TO host",
        "FAILOVER FORCE FORCE",
        "MIGRATE 127.0.0.1 1 missing 0 0",
        "MIGRATE 127.0.0.1 1 missing x 0",
        "MIGRATE 127.0.0.1 1 missing 0 0 AUTH",
        "MIGRATE 127.0.0.1 1 missing 0 0 KEYS a",
        "COMMAND GETKEYS MIGRATE host 1 key 0 0 AUTH KEYS",
    ],
    ids=lambda text: text[:40],
)
def test_replies_match_redis(both, request_text):
    ours, theirs = (wire.ask(*request_text.split()) for wire in both)
    assert ours == theirs


@pytest.mark.redis
def test_info_has_the_fields_of_redis(servers):
    ours, theirs = (start_pair(servers, engines) for engines in PAIRINGS[1:])
    for slotkeeper, redis in ((ours[0], theirs[0]), (theirs[1], ours[1])):
        assert list(slotkeeper.info("replication")) == [*redis.info("replication"), "position", "durability"]
    assert ours[0]("WAIT", 1, 0) == 1
    kind, offset, [(host, port, acknowledged)] = ours[0]("ROLE")
    assert (kind, host, port) == (b"master", b"127.0.0.1", b"%d" % ours[1].port)
    assert offset >= int(acknowledged) > 0
    assert theirs[1]("ROLE") == [b"slave", b"127.0.0.1", theirs[0].port, b"connected", 0]


@each_pairing
def test_wait_counts_only_replicas_that_have_the_write(servers, engines):
    primary, replica = start_pair(servers, engines)
    waiter = primary.connect()
    with frozen(replica):
        waiter("SET", "key", "value")
        assert waiter("WAIT", 1, 50) == 0
        waiter.send("WAIT", 1, 0)
        assert primary("GET", "key") == b"value"
    assert waiter.read() == 1
    assert replica("GET", "key") == b"value"


def test_demotion_unblocks_clients(servers):
    primary, replica = start_pair(servers)
    waiter, popper = primary.connect(), primary.connect()
    waiter.send("WAIT", 2, 0)
    popper.send("BLPOP", "list", 0)
    wait_blocked(primary, 2)
    primary("REPLICAOF", "127.0.0.1", replica.port)
    assert [wire.read().message.split()[0] for wire in (waiter, popper)] == ["UNBLOCKED"] * 2


def test_a_replica_refuses_writes_and_optionally_stale_reads(servers):
    primary, replica = start_pair(servers, replica_serve_stale_data=False)
    assert replica("GET", "key") is None
    with pytest.raises(ReplyError, match="READONLY"):
        replica("SET", "key", "value")
    replica("CONFIG", "SET", "replica-read-only", "no")
    assert replica("SET", "key", "value") == "OK"
    primary.kill()
    wait_until(lambda: replica.info()["master_link_status"] == "down", "the link to break")
    with pytest.raises(ReplyError, match="MASTERDOWN"):
        replica("GET", "key")


def test_a_replica_deletes_an_expired_key_only_on_its_primarys_word(servers):
    primary, replica = start_pair(servers)
    primary("DEBUG", "SET-ACTIVE-EXPIRE", 0)
    primary("SET", "key", "value", "PX", 50)
    wait_in_step(primary, replica)
    wait_until(lambda: replica("GET", "key") is None, "the key to be hidden")
    assert replica("DBSIZE") == 1
    primary("DEBUG", "SET-ACTIVE-EXPIRE", 1)
    wait_until(lambda: replica("DBSIZE") == 0, "the deletion")


@pytest.mark.parametrize("engine", ["slotkeeper", "redis"])
def test_a_writable_replica_expires_the_keys_that_were_written_to_it(servers, engine):
    primary, replica = start_pair(servers, [engine, engine], replica_read_only="no")
    primary("DEBUG", "SET-ACTIVE-EXPIRE", 0)
    primary("SET", "inherited", 1, "PX", 1)
    wait_in_step(primary, replica)
    replica.wire.pipeline(
        [("SET", "saved", 1, "PX", 200), ("PERSIST", "saved"), ("SET", "later", 1, "EX", 9999)]
    )
    replica.wire.pipeline([("SET", number, 1, "PX", 200) for number in range(3000)])
    wait_until(lambda: replica("DBSIZE") == 3, "the replica's own keys to expire")
    assert replica.info("stats")["expired_keys"] == "3000"
    assert replica("EXISTS", "saved", "later") == 2


def test_a_writable_replica_leaves_a_key_that_its_primary_has_taken_over(servers):
    primary, replica = start_pair(servers, replica_read_only="no")
    primary("DEBUG", "SET-ACTIVE-EXPIRE", 0)
    replica("SET", "key", "own", "PX", 60_000)
    primary("SET", "key", "inherited", "PX", 1)
    wait_in_step(primary, replica)
    replica("SET", "witness", 1, "PX", 5)
    wait_until(lambda: replica.info("stats")["expired_keys"] == "1", "a sweep")
    assert replica("DBSIZE") == 1


@pytest.mark.parametrize("engine", ["slotkeeper", "redis"])
def test_a_write_on_a_replica_does_not_take_over_the_primarys_deadline(servers, engine):
    primary, replica = start_pair(servers, [engine, engine], replica_read_only="no")
    primary.wire.pipeline([("SADD", "key", "inherited"), ("EXPIRE", "key", 3)])
    wait_in_step(primary, replica)
    replica("REPLICAOF", "127.0.0.1", servers.new().port)
    primary("PERSIST", "key")
    replica("SADD", "key", "own")
    replica("SET", "witness", 1, "EX", 3)
    wait_until(lambda: replica.info("stats")["expired_keys"] != "0", "a sweep")
    follow(replica, primary)
    assert replica("SISMEMBER", "key", "inherited")


def test_a_writable_replica_expires_its_keys_wherever_they_went(servers):
    _, replica = start_pair(servers, replica_read_only="no")
    replica("SET", "key", 1)
    restore = ("RESTORE", "restored", 50, replica("DUMP", "key"))
    writes = [("GETEX", "key", "PX", 50), ("APPEND", "key", 1), ("PSETEX", "set", 50, 1), restore]
    moves = [("COPY", "key", "copy"), ("MOVE", "copy", 1), ("COPY", "key", "kept"), ("RENAME", "key", "new")]
    replica.wire.pipeline([("MULTI",), *writes, *moves, ("SWAPDB", 0, 2), ("EXEC",)])
    wait_until(lambda: replica.info("stats")["expired_keys"] == "5", "all five to expire")


def test_a_flush_frees_what_a_writable_replica_noted_of_its_deadlines(servers):
    primary, replica = start_pair(servers, replica_read_only="no")
    before = int(replica.info("memory")["used_memory"])
    replica.wire.pipeline([("SET", f"{number:01000}", 1, "EX", 9999) for number in range(2000)])
    primary("FLUSHALL")
    wait_until(lambda: int(replica.info("memory")["used_memory"]) < before + 2**20, "the memory")


def test_min_replicas_to_write_follows_the_replicas_lag(servers):
    primary, replica = start_pair(servers, min_replicas_to_write=1, min_replicas_max_lag=1)
    wait_until(lambda: primary.wire.ask("SET", "key", 1) == "OK", "a write")
    with frozen(replica):
        refusal = ReplyError("NOREPLICAS Not enough good replicas to write.")
        wait_until(lambda: primary.wire.ask("SET", "key", 1) == refusal, "a refusal")
        assert primary("GET", "key") == b"1"
    wait_until(lambda: primary.wire.ask("SET", "key", 1) == "OK", "a write")


def test_a_replica_that_falls_too_far_behind_is_dropped_and_returns(servers):
    primary, replica = start_pair(servers)
    primary("CONFIG", "SET", "client-output-buffer-limit", "replica 2mb 0 0")
    with frozen(replica):
        wait_until(lambda: primary("SET", "key", "x" * 1_000_000) and primary("ROLE")[2] == [], "the drop")
    assert_same_data(primary, replica)


def test_shutdown_waits_for_a_lagging_replica(servers):
    primary, replica = start_pair(servers, shutdown_timeout=60)
    with frozen(replica):
        primary("SET", "key", "x" * 20_000_000)
        primary.connect().send("SHUTDOWN")
        wait_blocked(primary, 1)
    assert primary.wait_exit() == 0
    assert replica("STRLEN", "key") == 20_000_000


@each_pairing
def test_failover_swaps_roles_and_loses_no_write(servers, engines):
    old, new = start_pair(servers, engines)
    writer = old.connect()
    with frozen(new):
        old("SET", "key", "value")
        old("FAILOVER", "TO", "127.0.0.1", new.port)
        assert old.info()["master_failover_state"] == "waiting-for-sync"
        writer.send("SET", "key", "late")
    assert writer.read().message.startswith("READONLY")
    assert (role(old), role(new), new("GET", "key")) == (b"slave", b"master", b"value")
    assert_same_data(new, old)
    assert syncs(new) == (0, 1)


def test_a_primary_that_is_demoted_in_a_pause_holds_writes_until_its_end(servers):
    old, new = start_pair(servers)
    old("CLIENT", "PAUSE", 600_000, "WRITE")
    old("FAILOVER", "TO", "127.0.0.1", new.port)
    wait_until(lambda: old.info()["master_failover_state"] == "no-failover", "the swap")
    writer = old.connect()
    writer.send("SET", "key", "late")
    wait_blocked(old, 1)
    assert (role(old), role(new)) == (b"slave", b"master")
    new("SET", "key", "new")
    wait_until(lambda: old("GET", "key") == b"new", "the paused node to apply its stream")
    old("CLIENT", "UNPAUSE")
    assert writer.read().message.startswith("READONLY")


def test_a_replica_that_is_paused_refuses_writes_at_once(servers):
    _, replica = start_pair(servers)
    replica("CLIENT", "PAUSE", 600_000, "WRITE")
    with pytest.raises(ReplyError, match="READONLY"):
        replica("SET", "key", "value")


def test_a_failover_that_cannot_finish_leaves_the_primary_in_place(servers):
    primary, replica = start_pair(servers)
    with frozen(replica):
        primary("SET", "key", 1)
        primary("FAILOVER", "TIMEOUT", 50)
        assert primary("SET", "key", 2) == "OK"
        primary("FAILOVER")
        primary("FAILOVER", "ABORT")
        assert primary("SET", "key", 3) == "OK"
    replica("ACL", "SETUSER", "default", "-psync")
    primary("FAILOVER")
    # It is a replica for as long as it waits for the answer, and refuses writes meanwhile.
    wait_until(lambda: primary.info()["master_failover_state"] == "no-failover", "the refusal")
    assert primary("SET", "key", 4) == "OK"
    assert_same_data(primary, replica)


def test_durability_sync_is_refused_outside_a_cluster(servers):
    with pytest.raises(ReplyError, match="needs cluster-enabled yes"):
        servers.start(**QUICK)("CONFIG", "SET", "durability", "sync")


def test_a_paused_replica_applies_nothing_until_the_pause_ends(servers):
    primary, replica = start_pair(servers)
    replica("CLIENT", "PAUSE", 600_000, "WRITE")
    primary("SET", "key", "value")
    wait_until(lambda: replica.info()["slave_read_repl_offset"] != "0", "the write to arrive")
    assert replica("GET", "key") is None
    replica("CLIENT", "UNPAUSE")
    assert_same_data(primary, replica)
