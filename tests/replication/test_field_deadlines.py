"""Deadlines of hash fields on their way to replicas, old and new, and to other nodes."""

import pytest

from tests.cluster.support import OPTIONS, form
from tests.persistence.datasets import LIBRARY
from tests.persistence.encodings import VERSION_11, sealed
from tests.replication.support import (
    QUICK,
    assert_same_data,
    follow,
    frozen,
    migrate,
    start_pair,
    syncs,
    wait_blocked,
    wait_in_step,
)
from tests.support.servers import RELEASED
from tests.support.waiting import wait_until
from tests.support.wire import ReplyError

OLD = pytest.mark.parametrize("engine", ["redis", RELEASED])
REFUSAL = "hash fields have deadlines here"


def test_a_replica_hides_an_expired_field_until_its_primary_deletes_or_renews_it(servers):
    primary, replica = start_pair(servers)
    primary("DEBUG", "SET-ACTIVE-EXPIRE", 0)
    primary("HSET", "h", "a", 1, "b", 2)
    primary("HPEXPIRE", "h", 1, "FIELDS", 1, "a")
    wait_in_step(primary, replica)
    wait_until(lambda: replica("HGETALL", "h") == [b"b", b"2"], "the field to be hidden")
    assert_same_data(primary, replica)
    assert primary("HINCRBY", "h", "a", 5) == 5
    assert_same_data(primary, replica)


def test_a_late_replica_still_takes_a_renewal(servers):
    primary, replica = start_pair(servers)
    with frozen(replica):
        primary.wire.pipeline(
            [
                ("MULTI",),
                ("HSETEX", "h", "PX", 1, "FIELDS", 2, "renewed", 1, "lapsed", 2),
                ("HINCRBY", "h", "renewed", 1),
                ("HPERSIST", "h", "FIELDS", 1, "renewed"),
                ("EXEC",),
            ]
        )
        wait_until(lambda: primary("HLEN", "h") == 1, "the deadline")
    assert_same_data(primary, replica)
    assert replica("HGETALL", "h") == [b"renewed", b"2"]


def test_a_replica_stores_no_expired_field_for_a_sort(servers):
    primary, replica = start_pair(servers)
    primary("DEBUG", "SET-ACTIVE-EXPIRE", 0)
    primary("RPUSH", "names", "h")
    primary("HSETEX", "h", "PX", 1, "FIELDS", 1, "field", "secret")
    sort = "SORT", "names", "BY", "nosort", "GET", "*->field"
    wait_until(lambda: primary(*sort) == [None], "the deadline")
    primary(*sort, "STORE", "out")
    assert_same_data(primary, replica)


def test_fields_that_expire_on_the_way_do_not_fail_a_migrate(servers):
    source, target = servers.start_many(["slotkeeper"] * 2)
    mover = source.connect()
    with frozen(target):
        source("HSET", "h", "a", 1, "b", 2)
        mover.send("HPEXPIRE", "h", 200, "FIELDS", 1, "a")
        mover.send(*migrate(target, "h"))
        wait_blocked(source, 1)
        wait_until(lambda: source("HGET", "h", "a") is None, "the deadline")
    assert [mover.read(), mover.read()] == [[1], "OK"]
    assert target("HGETALL", "h") == [b"b", b"2"]


@OLD
def test_an_old_replica_follows_new_commands_that_give_no_deadline(servers, engine):
    primary, replica = start_pair(servers, ("slotkeeper", engine))
    primary("HSETEX", "h", "KEEPTTL", "FIELDS", 3, "a", 1, "b", 2, "c", 3)
    primary("HGETDEL", "h", "FIELDS", 1, "a")
    primary("HEXPIRE", "h", 0, "FIELDS", 1, "b")
    primary("HGETEX", "h", "PERSIST", "FIELDS", 1, "c")
    primary("RESTORE", "set", 0, sealed(VERSION_11["set"], 14))
    primary("FUNCTION", "LOAD", LIBRARY.replace("redis.register", "server.register"))
    wait_in_step(primary, replica)
    assert replica("FUNCTION", "LIST")
    payload = primary("FUNCTION", "DUMP")
    primary("FUNCTION", "FLUSH")
    primary("FUNCTION", "RESTORE", sealed(payload[:-10], 80))
    assert_same_data(primary, replica)
    assert replica("FUNCTION", "DUMP") == payload
    assert syncs(primary) == (1, 0)


@OLD
def test_an_old_replica_in_a_cluster_gets_what_a_sort_by_pattern_stored(servers, engine):
    primary, replica = servers.start_many(["slotkeeper", engine], **OPTIONS | QUICK)
    form([primary], [replica])
    primary("RPUSH", "{a}list", 2, 1)
    primary("SORT", "{a}list", "GET", "#", "STORE", "{a}out")
    assert_same_data(primary, replica)


@OLD
@pytest.mark.parametrize("chained", [False, True])
def test_an_old_replica_is_refused_from_the_first_deadline_to_the_last(servers, engine, chained):
    primary, replica = servers.start_many(["slotkeeper", engine], **QUICK)
    feeder = servers.start(**QUICK) if chained else primary
    if chained:
        follow(feeder, primary)
    follow(replica, feeder)
    primary("HSET", "h", "a", 1, "b", 2)
    wait_until(lambda: replica("HLEN", "h") == 2, "the hash")
    primary.wire.pipeline([("MULTI",), ("HEXPIRE", "h", 1000, "FIELDS", 1, "a"), ("INFO",), ("EXEC",)])
    primary("SET", "later", 1)
    wait_until(lambda: REFUSAL in replica.log, "the replica to say why")
    assert REFUSAL in feeder.log
    assert replica.info("replication")["master_link_status"] == "down"
    assert replica("KEYS", "*") == [b"h"]
    assert "hpexpireat" not in replica.log.lower()
    assert syncs(feeder) == (1, 0)

    primary("HPERSIST", "h", "FIELDS", 1, "a")
    wait_until(lambda: replica.wire.ask("GET", "later") == b"1", "the replica to return")
    assert_same_data(feeder, replica)
    assert syncs(feeder) == (2, 0)


@OLD
def test_an_old_server_refuses_files_and_keys_with_deadlines(servers, engine):
    source, target = servers.start_many(["slotkeeper", engine], appendonly=True)
    source("HSETEX", "h", "EX", 1000, "FIELDS", 1, "a", 1)
    with pytest.raises(ReplyError, match="payload version"):
        source(*migrate(target, "h"))
    assert source("EXISTS", "h")
    source("SAVE")
    source.stop()
    for logged in (False, True):
        assert servers.new(engine, folder=source.folder, appendonly=logged).launch().wait_exit() == 1


@pytest.mark.peers
def test_redis_7_4_which_greets_like_7_0_can_be_vouched_for(servers):
    primary = servers.start(**QUICK)
    primary("HSETEX", "h", "EX", 1000, "FIELDS", 1, "a", 1)
    replica = servers.start("redis-7.4", replicaof=("127.0.0.1", primary.port))
    wait_until(lambda: REFUSAL in replica.log, "the refusal")
    primary("CONFIG", "SET", "replicas-read-field-deadlines", "yes")
    wait_in_step(primary, replica)
    primary("HSETEX", "h", "KEEPTTL", "FIELDS", 2, "a", 2, "b", 3)
    primary("HGETEX", "h", "EX", 2000, "FIELDS", 1, "b")
    assert_same_data(primary, replica)


@pytest.mark.peers
def test_a_primary_that_would_be_refused_as_a_replica_cannot_hand_over(servers):
    primary, replica = start_pair(servers, ("redis-7.4", "slotkeeper"))
    primary("HSET", "h", "a", 1)
    primary("HEXPIRE", "h", 1000, "FIELDS", 1, "a")
    primary("FAILOVER")
    wait_until(lambda: REFUSAL in replica.log, "the refusal")
    wait_until(lambda: primary.info("replication")["master_failover_state"] == "no-failover", "its end")
    primary("SET", "after", 1)
    assert_same_data(primary, replica)


@pytest.mark.redis
def test_deadlines_that_come_and_go_do_not_bring_a_full_sync_each_time(servers):
    primary, replica = start_pair(servers, ("slotkeeper", "redis"))
    brief = "HSETEX", "lock", "PX", 1, "FIELDS", 1, "owner", "me"
    primary(*brief)
    wait_until(lambda: syncs(primary)[0] == 2, "the replica to return")
    wait_in_step(primary, replica)
    primary(*brief)
    wait_until(lambda: not primary("EXISTS", "lock"), "the deadline")
    refusals = replica.log.count(REFUSAL)
    wait_until(lambda: replica.log.count(REFUSAL) > refusals + 1, "two more refusals")
    assert syncs(primary) == (2, 0)


@pytest.mark.peers
@pytest.mark.redis
@pytest.mark.parametrize(
    ("peer", "options", "hops"),
    [("valkey-9", {}, 1), ("redis-8", {}, 2), ("valkey-9", {"extended_redis_compatibility": True}, 1)],
)
def test_the_stream_of_a_later_server_is_passed_on_only_to_those_that_know_it(servers, peer, options, hops):
    primary = relay = servers.start(peer, **QUICK | options)
    for _ in range(hops):
        before, relay = relay, servers.start(**QUICK)
        follow(relay, before)
    ends = {
        engine: servers.start(engine, **QUICK) for engine in ("slotkeeper", "redis", "valkey-9", "redis-8")
    }
    for end in ends.values():
        end("REPLICAOF", "127.0.0.1", relay.port)
    for engine, end in ends.items():
        if engine in ("slotkeeper", peer):
            wait_in_step(relay, end)
        else:
            wait_until(lambda end=end: "this replica would skip" in end.log, f"{end} to be refused")
    primary("MSETEX", 1, "key", "value", "EX", 1000)
    for engine in ("slotkeeper", peer):
        wait_until(lambda end=ends[engine]: end("EXISTS", "key"), "the write")
