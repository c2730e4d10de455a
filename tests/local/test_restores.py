"""A new cluster from a backup: closed until it is whole, whatever is killed meanwhile."""

import os
import shutil
import signal
from contextlib import contextmanager
from pathlib import Path

import pytest
import redis

from slotkeeper_operator.runtime.local import control
from slotkeeper_operator.testing import ClusterError
from tests.backup.support import export, standalone, take
from tests.local.support import QUICK_FAILOVER, assert_whole, cluster_of, events, fill, missing
from tests.support.waiting import wait_until

STORED = Path(__file__).parent.parent / "backup/stored"
KEYS = 400_000


@pytest.fixture(scope="module")
def large(module_servers, tmp_path_factory):
    source = module_servers.start()
    source("DEBUG", "POPULATE", KEYS)
    return {"url": f"file://{take(standalone(source), tmp_path_factory.mktemp('store'))}"}


def count_keys(cluster):
    return sum(row.keys or 0 for row in cluster.status().members if row.role == "primary")


@contextmanager
def half_restored(restore, replicas=0, **spec):
    """Its worker is held by SIGSTOP, with some of the keys loaded. The block lets it go on, or kills it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(control, "wait_until_ready", lambda *_: None)
        (cluster := cluster_of(2, replicas, restore=restore, **spec)).start()
    try:
        worker = wait_until(lambda: cluster.folder.restore.process.pid, "the worker")

        def has_some_keys():
            os.kill(worker, signal.SIGSTOP)
            return count_keys(cluster) or os.kill(worker, signal.SIGCONT)

        wait_until(has_some_keys, "the first keys")
        assert not cluster.folder.restore.success.exists()
        yield cluster, worker
        cluster.wait_until_ready()
        assert count_keys(cluster) == KEYS
        assert cluster.client().get(f"key:{KEYS - 1}") == b"value:%d" % (KEYS - 1)
        assert cluster.node(cluster.primary()).function_list() == []
    finally:
        cluster.stop()


def test_it_takes_no_client_and_is_not_ready_until_all_is_loaded_and_shows_progress(large):
    with half_restored(large) as (cluster, worker):
        for address in cluster.addresses:
            with pytest.raises(redis.AuthenticationError), redis.Redis(*address) as client:
                client.get("key:0")
        status = cluster.status()
        assert not status.condition("Ready").holds
        assert "the restore" in status.condition("Ready").message
        assert (status.restore.state, status.restore.url) == ("Loading", large["url"])
        assert status.restore.loaded < status.restore.size
        with pytest.raises(ClusterError, match="restore has not finished"):
            cluster.backup("unused")
        os.kill(worker, signal.SIGCONT)


def test_it_resumes_after_the_worker_and_the_reconciler_are_killed(large):
    with half_restored(large) as (cluster, worker):
        os.kill(worker, signal.SIGKILL)
        cluster.stop_reconciler()
        cluster.start_reconciler()


def test_it_stays_closed_and_resumes_when_its_mark_is_lost(large):
    with half_restored(large) as (cluster, worker):
        cluster.folder.restore_stage.unlink()
        os.kill(worker, signal.SIGKILL)


@pytest.mark.parametrize("replicas", [0, 1])
def test_it_resumes_after_a_primary_is_killed(large, replicas):
    with half_restored(large, replicas, config=QUICK_FAILOVER) as (cluster, worker):
        cluster.kill(primary := cluster.primary(0))
        cluster.revive(primary)
        os.kill(worker, signal.SIGCONT)


def test_restored_keys_outlive_a_kill_of_every_node_and_are_not_restored_twice(large):
    with cluster_of(2, restore=large) as cluster:
        cluster.client().delete("key:0")
        members = [row.name for row in cluster.status().members]
        cluster.stop_reconciler()
        for member in members:
            cluster.kill(member)
        cluster.revive(*members)
        cluster.start_reconciler()
        cluster.wait_until_ready()
        assert count_keys(cluster) == KEYS - 1
        assert events(cluster, "Restored") == [f"Restored: {KEYS} keys from {large['url']}"]


def test_a_cluster_that_exists_is_left_alone(large):
    with cluster_of(1, 0) as cluster:
        fill(cluster.client(), 10)
        cluster.apply(restore=large)
        assert (missing(cluster.client(), 10), count_keys(cluster)) == ([], 10)
        assert cluster.status().restore.state == "Skipped"
        assert len(events(cluster, "RestoreSkipped")) == 1


def test_volumes_with_data_that_turn_up_under_a_restore_are_served_as_they_are(large):
    with cluster_of(1, 0) as cluster:
        fill(cluster.client(), 10)
        cluster.folder.set_restore_stage("loading")
        cluster.apply(restore=large)
        assert (missing(cluster.client(), 10), count_keys(cluster)) == ([], 10)
        assert cluster.status().restore.state == "Skipped"


def test_a_restore_that_did_not_fit_goes_on_once_the_manifest_has_room(slotkeeper, large):
    up = ("up", "--detach", "--port", slotkeeper.port, "-f")
    small = slotkeeper.manifest(config={"maxmemory": "5mb"})
    assert "does not fit" in slotkeeper.complaint(*up, small, "--restore", large["url"])
    assert "Ready" in slotkeeper(*up, slotkeeper.manifest())
    with redis.Redis(port=slotkeeper.port) as client:
        assert client.dbsize() == KEYS


def test_several_databases_go_into_any_mode_but_cluster(servers, tmp_path):
    source = servers.start()
    source.wire.pipeline([("SET", "a", 0), ("SELECT", 3), ("SET", "a", 3)])
    restore = {"url": f"file://{export(source, tmp_path / 'exports/dump.rdb').parent}"}
    with pytest.raises(ClusterError, match="has keys in database 3, and a cluster has only 0"):
        cluster_of(1, 0, restore=restore).start()
    with cluster_of(1, 0, mode="replication", restore=restore) as cluster:
        assert [cluster.node(cluster.primary(), db=db).get("a") for db in (0, 3)] == [b"0", b"3"]


def test_a_backup_of_format_1_is_restored_whole(tmp_path):
    with cluster_of(
        2, 0, restore={"url": f"file://{shutil.copytree(STORED / '1', tmp_path / '1')}"}
    ) as cluster:
        assert_whole(cluster, 100)
        client = cluster.client()
        assert count_keys(cluster) == 106
        assert client.pexpiretime("deadline") == 4_102_444_800_000
        assert client.hgetall("hash") == {b"field": b"value"}
        assert client.lrange("list", 0, -1) == [b"a", b"b"]
        assert client.smembers("set") == {b"a", b"b"}
        assert client.zrange("zset", 0, -1, withscores=True) == [(b"a", 1.5)]
        assert client.xpending("stream", "group")["consumers"] == [{"name": b"consumer", "pending": 1}]
        for shard in (0, 1):
            assert cluster.node(cluster.primary(shard)).fcall("hello", 0) == b"hello"
