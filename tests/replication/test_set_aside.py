"""A full sync destroys no write in silence."""

import shutil
import signal
import subprocess

import pytest

from tests.cluster.support import Client, redis_cli, start_cluster, wait_promoted, wait_synced, write_safely
from tests.persistence.datasets import limit_file_size, wait_for_info, wait_for_rewrite
from tests.replication.support import assert_same_data, follow, frozen, start_pair, syncs, wait_in_step
from tests.support.waiting import wait_until

KEEPING = {"a log": {"appendonly": True}, "snapshots": {"save": "3600 1"}, "no files": {}}
MEGABYTE = 2**20


def record(server):
    fields = server.info("persistence").items()
    return {name.removeprefix("set_aside_"): value for name, value in fields if name.startswith("set_aside_")}


def open_set_aside(servers, server):
    """As docs/durability.md says to."""
    rescuer = servers.new(appendonly=True)
    shutil.copytree(server.folder / "set-aside", rescuer.folder, dirs_exist_ok=True)
    return rescuer.start()


def diverge(primary, replica, key="lost", value="mine"):
    """The primary takes a write after it has been replaced, and then follows its successor."""
    wait_for_rewrite(primary)
    replica("REPLICAOF", "NO", "ONE")
    primary("SET", key, value)
    replica("INCR", "theirs")
    follow(primary, replica)
    assert_same_data(replica, primary)


@pytest.mark.parametrize("keeping", KEEPING)
def test_a_deposed_primary_keeps_the_writes_that_its_successor_lacks(servers, keeping):
    primary, replica = start_pair(servers, **KEEPING[keeping])
    assert record(primary) == {"time": "0", "status": "none", "keys": "0", "bytes": "0"}
    diverge(primary, replica)
    kept = record(primary)
    assert (kept["status"], kept["keys"]) == ("kept", "1")
    assert int(kept["bytes"]) > 0
    assert f"set aside in {primary.folder / 'set-aside'}" in primary.log
    replica("SET", "later", 1)
    wait_in_step(replica, primary)
    assert record(primary.restart(signal.SIGKILL)) == kept
    assert open_set_aside(servers, primary)("KEYS", "*") == [b"lost"]


@pytest.mark.parametrize("engine", ["slotkeeper", "redis"])
def test_a_replica_keeps_what_a_primary_that_restarts_empty_would_wipe(servers, engine):
    primary, replica = start_pair(servers, [engine, "slotkeeper"])
    primary("SET", "key", "only copy")
    wait_in_step(primary, replica)
    wait_in_step(primary.restart(signal.SIGKILL), replica)
    assert replica("DBSIZE") == 0
    assert open_set_aside(servers, replica)("GET", "key") == b"only copy"


def test_a_mistaken_replicaof_destroys_nothing(servers):
    node, other = servers.start_many(["slotkeeper"] * 2)
    node("FUNCTION", "LOAD", "#!lua name=mine\nredis.register_function('one', function() return 1 end)")
    follow(node, other)
    assert open_set_aside(servers, node)("FCALL", "one", 0) == 1


def test_only_the_last_generation_is_kept(servers):
    primary, replica = start_pair(servers, appendonly=True)
    diverge(primary, replica, "first")
    before = record(primary)
    primary("REPLICAOF", "NO", "ONE")
    follow(replica, primary)
    diverge(primary, replica, "second")
    assert int(record(primary)["time"]) > int(before["time"])
    assert sorted(open_set_aside(servers, primary)("KEYS", "*")) == [b"second", b"theirs"]
    assert sorted(path.name for path in primary.folder.glob("set-aside*")) == ["set-aside", "set-aside.json"]


def test_a_replica_that_is_only_behind_sets_nothing_aside(servers):
    primary, replica = start_pair(servers, appendonly=True)
    primary("SET", "key", 1)
    wait_in_step(primary, replica)
    primary("DEBUG", "REPLICATE", "PING")
    wait_in_step(primary, replica)
    with frozen(replica):
        for number in range(3):
            primary.restart(signal.SIGKILL)("SET", "key", number)
    wait_in_step(primary, replica)
    assert syncs(primary) == (1, 0)
    assert record(replica)["status"] == "none"


def test_it_can_be_turned_off_and_then_still_tells(servers):
    primary, replica = start_pair(servers, replica_set_aside=False)
    diverge(primary, replica)
    assert record(primary)["status"] == "off"
    assert "They are not kept" in primary.log
    assert not (primary.folder / "set-aside").exists()


def test_a_disk_that_fails_does_not_stop_the_sync(servers):
    primary, replica = start_pair(servers, rdbcompression=False)
    limit_file_size(primary, 100_000)
    diverge(primary, replica, value="x" * MEGABYTE)
    assert record(primary)["status"] == "failed"
    assert "could not be kept" in primary.log
    wait_until(lambda: not (primary.folder / "set-aside.partial").exists(), "the leavings to go")


@pytest.fixture
def small_disk(tmp_path, needs_root):
    """Of 40 MB."""
    (disk := tmp_path / "disk").mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=40m", "small", disk], check=True)
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_data_that_would_fill_the_disk_is_not_kept(small_disk, servers):
    primary, replica = servers.start(dir=small_disk, rdbcompression=False), servers.start()
    follow(replica, primary)
    diverge(primary, replica, value="x" * 30 * MEGABYTE)
    assert record(primary)["status"] == "no_room"
    wait_until(lambda: shutil.disk_usage(small_disk).used < MEGABYTE, "the leavings to go")


def test_it_gives_its_room_back_when_the_node_needs_it(small_disk, servers):
    primary, replica = servers.start(dir=small_disk, appendonly=True), servers.start()
    follow(replica, primary)
    diverge(primary, replica, value="x" * 15 * MEGABYTE)
    assert record(primary)["status"] == "kept"
    replica("SET", "large", "x" * 8 * MEGABYTE)
    wait_for_info(primary, set_aside_status="removed", aof_last_write_status="ok")
    assert "the disk is nearly full" in primary.log
    assert not (small_disk / "set-aside").exists()


@pytest.mark.redis
def test_writes_that_a_failover_lost_can_be_put_back(servers):
    nodes = primary, _, _, replica = start_cluster(servers, 3, 1, appendonly=True)
    write_safely(primary, "{b}both", "old")
    primary("CONFIG", "SET", "requirepass", "keeps the replica out")
    primary("CLIENT", "KILL", "TYPE", "replica")
    primary("SET", "{b}lost", "found")
    primary.kill()
    replica("CLUSTER", "FAILOVER", "FORCE")
    wait_promoted(replica)
    Client(nodes)("SET", "{b}both", "new")
    wait_synced(primary.start())
    rescuer = open_set_aside(servers, primary)
    for key in rescuer("KEYS", "*"):
        migrate = ("MIGRATE", "127.0.0.1", replica.port, key.decode(), 0, 5000, "COPY")
        redis_cli("-p", rescuer.port, *migrate)
    assert replica("MGET", "{b}both", "{b}lost") == [b"new", b"found"]
