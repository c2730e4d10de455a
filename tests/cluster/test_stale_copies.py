"""Restarts with damaged, old or missing files. The newest copy must lead, and the shard must come back."""

import shutil
import signal

import pytest

from tests.cluster.support import (
    Client,
    cluster_info,
    node_id,
    role,
    start_cluster,
    view_of,
    wait_agreed,
    wait_promoted,
    wait_synced,
    write_safely,
)
from tests.persistence.accidents import lose_log, tear_log
from tests.persistence.datasets import rewrite, wait_for_rewrite
from tests.replication.support import frozen, wait_in_step
from tests.support.waiting import wait_until

# In the first shard.
KEY = "{b}key"
LOGGED = {"appendonly": True, "appendfsync": "always"}


def assert_settles_with(value, primary, replica):
    shard = [primary, replica]
    # With `durability sync`, a node hangs up on its clients when its data is replaced.
    assert wait_until(lambda: [Client(shard)("GET", KEY)], "a reply", ignoring=ConnectionError) == [value]
    leader, follower = sorted(shard, key=role)
    wait_in_step(leader, follower)
    assert follower("DEBUG", "DIGEST") == leader("DEBUG", "DIGEST")


def start_with_a_stale_replica(servers, engine="slotkeeper", **options):
    """Both are stopped. The replica left first, and its last snapshot or log says `old`."""
    primary, replica = start_cluster(servers, 1, [engine], **options)
    write_safely(primary, KEY, "old")
    wait_for_rewrite(replica)
    replica("SAVE")
    replica.stop()
    primary("SET", KEY, "new")
    return primary, replica


def rewrite_as_commands(server):
    server("CONFIG", "SET", "aof-use-rdb-preamble", "no")
    rewrite(server)


@pytest.mark.parametrize("durability", ["async", "sync"])
def test_a_torn_log_beats_a_stale_replica(servers, durability):
    primary, replica = start_with_a_stale_replica(servers, durability=durability, **LOGGED)
    primary.kill()
    tear_log(primary)
    replica.start()
    assert_settles_with(b"new", primary.start(), replica)
    assert role(primary) == "master"


@pytest.mark.redis
def test_a_torn_log_beats_a_stale_redis_replica(servers):
    primary, replica = start_with_a_stale_replica(servers, "redis", cluster_replica_validity_factor=0)
    primary("CONFIG", "SET", "appendonly", "yes")
    wait_for_rewrite(primary)
    primary.options |= LOGGED
    primary.kill()
    tear_log(primary)
    replica.start()
    assert_settles_with(b"new", primary.start(), replica)


def test_a_log_of_commands_beats_a_stale_replica(servers):
    primary, replica = start_with_a_stale_replica(servers, **LOGGED)
    rewrite_as_commands(primary)
    primary.kill()
    replica.start()
    assert_settles_with(b"new", primary.start(), replica)


@pytest.mark.redis
def test_a_log_that_redis_wrote_beats_a_stale_replica(servers):
    primary, replica = start_cluster(servers, ["redis"], 1, **LOGGED)
    write_safely(primary, KEY, "old")
    replica.stop()
    primary("SET", KEY, "new")
    primary.stop()
    primary.engine = "slotkeeper"
    replica.start()
    assert_settles_with(b"new", primary.start(), replica)


def test_a_stale_replica_does_not_undo_a_flushall(servers):
    primary, replica = start_with_a_stale_replica(servers, save="3600 1")
    primary("FLUSHALL")
    wait_until((primary.folder / "dump.rdb").exists, "the empty snapshot")
    primary.kill()
    replica.start()
    assert_settles_with(None, primary.start(), replica)


@pytest.mark.parametrize("durability", ["async", "sync"])
@pytest.mark.parametrize("first_back", ["primary", "replica"])
def test_a_replica_with_a_torn_log_beats_a_primary_with_none(servers, durability, first_back):
    primary, replica = start_cluster(servers, 1, 1, durability=durability, **LOGGED)
    if durability == "sync":
        wait_until(lambda: primary.info("replication")["durability_in_sync_replicas"] == "1", "a ticket")
    wait_for_rewrite(replica)
    write_safely(primary, KEY, "new")
    replica("READONLY")
    replica("GET", KEY)  # a read waits until the log has the writes before it
    replica.process.send_signal(signal.SIGSTOP)
    primary.kill()
    replica.kill()
    lose_log(primary)
    tear_log(replica)
    for server in (primary, replica) if first_back == "primary" else (replica, primary):
        server.start()
    assert_settles_with(b"new", primary, replica)


@pytest.mark.redis
def test_a_replica_with_a_log_that_redis_wrote_beats_a_primary_with_none(servers):
    primary, replica = start_cluster(servers, 1, ["redis"], **LOGGED)
    write_safely(primary, KEY, "new")
    wait_for_rewrite(replica)
    replica.stop()
    primary.kill()
    lose_log(primary)
    replica.engine = "slotkeeper"
    replica.start()
    assert_settles_with(b"new", primary.start(), replica)


def test_a_primary_that_is_restored_from_an_old_backup_gives_way(servers, tmp_path):
    primary, replica = start_cluster(servers, 1, 1, **LOGGED)
    write_safely(primary, KEY, "old")
    shutil.copytree(primary.folder / "appendonlydir", tmp_path / "backup")
    for value in ("newer", "new"):
        wait_in_step(primary.restart(signal.SIGKILL), replica)
        wait_agreed([primary, replica])
        write_safely(primary, KEY, value)
    primary.kill()
    lose_log(primary)
    shutil.copytree(tmp_path / "backup", primary.folder / "appendonlydir")
    assert_settles_with(b"new", primary.start(), replica)


@pytest.mark.parametrize("durability", ["async", "sync"])
def test_a_primary_that_lost_its_log_still_waits_after_a_second_restart(servers, durability):
    primary, replica = start_cluster(
        servers, 1, 1, durability=durability, cluster_replica_no_failover=True, **LOGGED
    )
    write_safely(primary, KEY, "new")
    replica.stop()
    primary.kill()
    lose_log(primary)
    primary.start().restart(signal.SIGKILL)
    replica.start()
    wait_until(lambda: "waiting to be replaced" in primary.log, "the primary to give way")


def test_a_primary_that_is_restored_from_a_backup_waits_for_a_replica_that_failed_after_it(servers, tmp_path):
    primary, replica = start_cluster(servers, 1, 1, **LOGGED)
    write_safely(primary, KEY, "old")
    shutil.copytree(primary.folder / "appendonlydir", tmp_path / "backup")
    write_safely(primary, KEY, "new")
    replica_id = node_id(replica)
    replica.stop()
    wait_until(lambda: "fail" in view_of(primary)[replica_id].flags, "the replica to fail")
    primary.stop()
    lose_log(primary)
    shutil.copytree(tmp_path / "backup", primary.folder / "appendonlydir")
    primary.start()
    wait_until(lambda: int(primary.info("server")["uptime_in_seconds"]) > 2, "a short patience to run out")
    assert_settles_with(b"new", primary, replica.start())


def test_a_snapshot_from_before_the_first_replica_gives_way(servers):
    primary, replica = start_cluster(servers, 1, 1)
    lone = servers.start()
    lone("SET", KEY, "old")
    lone("SAVE")
    write_safely(primary, KEY, "new")
    primary.kill()
    shutil.copy(lone.folder / "dump.rdb", primary.folder)
    assert_settles_with(b"new", primary.start(), replica)


def test_a_deposed_primary_s_greater_offset_does_not_beat_its_successor(servers):
    deposed, successor = start_cluster(servers, 1, 1, **LOGGED)
    deposed("CONFIG", "SET", "requirepass", "keeps the replica out")
    deposed("CLIENT", "KILL", "TYPE", "replica")
    deposed("SET", KEY, "old" * 10_000)
    successor("CONFIG", "SET", "requirepass", "keeps the deposed primary out")
    successor("CLUSTER", "FAILOVER", "TAKEOVER")
    wait_until(lambda: successor.wire.ask("SET", KEY, "new") == "OK", "the takeover")
    wait_until(lambda: view_of(successor)[node_id(deposed)].primary == node_id(successor), "it to follow")
    deposed("CONFIG", "SET", "requirepass", "")
    successor("CLUSTER", "SAVECONFIG")
    assert_settles_with(b"new", successor.restart(signal.SIGKILL), deposed)


def test_another_shard_s_data_is_no_copy_even_after_a_restart(servers):
    first, second, replica = start_cluster(servers, 2, 1, **LOGGED)
    write_safely(first, KEY, "of the first shard")
    second("CONFIG", "SET", "requirepass", "keeps the replica out")
    replica("CLUSTER", "REPLICATE", node_id(second))
    for prepare in (wait_for_rewrite, rewrite, rewrite_as_commands):
        prepare(replica)
        assert replica.restart().info("replication")["position"] == "nothing"
        assert "has not finished a sync" in replica.wire.ask("CLUSTER", "FAILOVER", "FORCE").message


@pytest.mark.parametrize("engine", ["slotkeeper", "redis"])
def test_heartbeats_do_not_keep_a_restarted_primary_down(servers, engine):
    primary, replica = start_cluster(servers, 1, [engine], cluster_replica_no_failover=True, **LOGGED)
    write_safely(primary, KEY, "new")
    written = int(primary.info("replication")["master_repl_offset"])
    primary("CONFIG", "SET", "repl-ping-replica-period", 1)
    wait_until(lambda: int(replica.info("replication")["slave_repl_offset"]) > written, "a heartbeat")
    assert_settles_with(b"new", primary.restart(signal.SIGKILL), replica)
    assert "waiting to be replaced" not in primary.log


def test_a_primary_with_its_log_does_not_wait_for_a_newer_replica_that_may_not_stand(servers):
    primary, replica = start_cluster(servers, 1, 1, cluster_replica_no_failover=True, **LOGGED)
    write_safely(primary, KEY, "new")
    # The replica gets each write first, so a crash can leave it with one that was never acknowledged.
    primary("DEBUG", "REPLICATE", "SET", KEY, "unacknowledged")
    wait_in_step(primary, replica)
    assert_settles_with(b"new", primary.restart(signal.SIGKILL), replica)
    assert replica.info("persistence")["set_aside_status"] == "kept"


def test_an_empty_primary_waits_for_a_replica_that_may_not_stand(servers):
    primary, replica = start_cluster(servers, 1, 1, cluster_replica_no_failover=True)
    write_safely(primary, KEY, "new")
    primary.restart(signal.SIGKILL)
    wait_until(lambda: "waiting to be replaced" in primary.log, "the primary to give way")
    replica("CLUSTER", "FAILOVER", "FORCE")
    wait_promoted(replica)
    assert_settles_with(b"new", primary, replica)


@pytest.mark.parametrize("options", [LOGGED, {}], ids=["a log", "no files"])
def test_nobody_waits_for_a_failed_replica(servers, options):
    primary, other, third, replica = start_cluster(servers, 3, 1, **options)
    replica_id, primary_id = node_id(replica), node_id(primary)
    replica.kill()
    wait_until(lambda: "fail" in view_of(primary)[replica_id].flags, "the replica to fail")
    primary.stop()
    wait_until(lambda: all(view_of(node)[primary_id].link == "disconnected" for node in (other, third)))
    primary.start()
    assert Client([primary])("SET", KEY, "new") == "OK"
    assert cluster_info(other)["cluster_state"] == "ok"
    assert "a primary has failed" not in other.log


def test_a_stopping_primary_does_not_wait_for_a_failed_replica(servers):
    primary, replica = start_cluster(servers, 1, 1, shutdown_timeout=3600)
    replica_id = node_id(replica)
    with frozen(replica):
        primary("SET", KEY, "new")
        primary("CONFIG", "SET", "cluster-node-timeout", 500)
        wait_until(lambda: "fail" in view_of(primary)[replica_id].flags, "the replica to fail")
        assert primary.stop() == 0


@pytest.mark.parametrize("engine", ["slotkeeper", "redis"])
def test_a_stopping_primary_waits_for_a_replica_in_a_resync(servers, engine):
    primary, _, _, replica = start_cluster(servers, 3, [engine], shutdown_timeout=60, **LOGGED)
    primary("CONFIG", "SET", "rdb-key-save-delay", 1_000_000, "repl-backlog-size", 1)
    primary.wire.pipeline([("CLIENT", "KILL", "TYPE", "replica"), ("SET", "{b}large", "x" * 100_000)])
    wait_until(lambda: primary.info("stats")["sync_full"] == "2", "a full sync")
    primary("SET", KEY, "new")
    assert primary.stop() == 0
    wait_until(lambda: replica.info("keyspace").get("db0", "").startswith("keys=2,"), "the write to arrive")
    primary.start()
    assert_settles_with(b"new", primary, replica)
    wait_synced(max((primary, replica), key=role))
