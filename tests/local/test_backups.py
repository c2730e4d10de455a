"""Backups of a local cluster: from the command line, from the handle and on a schedule."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis

from slotkeeper_operator.testing import ClusterError
from tests.backup.support import flip_byte, index_of, keys_in
from tests.local.support import (
    HalfMovedSlot,
    assert_whole,
    cluster_of,
    events,
    fill,
    make_certificate,
    missing,
    writing,
)
from tests.support.waiting import wait_until

EVERY_SECOND = "* * * * * *"


def backups_in(place):
    return sorted(index.parent for index in place.glob("*/index.json"))


def record_of(cluster):
    return cluster.folder.status().backup


def test_the_command_line_backs_up_verifies_and_restores_into_another_shape(slotkeeper):
    slotkeeper("up", "--detach", "--port", slotkeeper.port, "-f", slotkeeper.manifest(shards=2))
    with redis.RedisCluster(port=slotkeeper.port, host="127.0.0.1") as client:
        fill(client, 1000)
    assert "Backed up 1,000 keys" in slotkeeper("backup", "saved")
    assert "is a backup itself" in slotkeeper.complaint("backup", *backups_in(slotkeeper.home / "saved"))
    assert "makes a new cluster" in slotkeeper.complaint("up", "--detach", "--restore", "saved")
    slotkeeper("down")
    assert "is stopped" in slotkeeper.complaint("backup", "saved")
    slotkeeper("down", "--purge")
    assert "1,000 keys, 2 shards, 0.0 MB, verified" in slotkeeper("backups", "saved", "--verify")

    manifest = slotkeeper.manifest(shards=3)
    assert "Ready" in slotkeeper("up", "-d", "--port", slotkeeper.port, "-f", manifest, "--restore", "saved")
    with redis.RedisCluster(port=slotkeeper.port, host="127.0.0.1") as client:
        assert missing(client, 1000) == []

    [backup] = backups_in(slotkeeper.home / "saved")
    flip_byte(backup / "shard-1.rdb", -20)
    assert "checksum of shard-1.rdb is wrong" in slotkeeper.complaint("backups", "saved", "--verify")
    slotkeeper("down", "--purge")
    failed = slotkeeper.complaint("up", "-d", "--port", slotkeeper.port, "-f", manifest, "--restore", "saved")
    assert "checksum of shard-1.rdb is wrong" in failed


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("up", "--restore", "nowhere"), "there is no backup and no RDB file under"),
        (("backups", "nowhere"), "there is no backup under"),
        (("backups", "ftp://host/path"), "the URL must be s3://"),
        (("backups", "s3://key:hunter2@bucket/path"), "the URL must be s3://"),
        (("backup", "saved"), "no cluster"),
    ],
)
def test_a_mistake_gets_one_line_and_starts_nothing(slotkeeper, words, cause):
    complaint = slotkeeper.complaint(*words)
    assert cause in complaint
    assert "hunter2" not in complaint
    assert not slotkeeper.folder.exists()


def test_a_schedule_keeps_the_newest_under_a_writer_and_they_outlive_the_cluster(tmp_path):
    backup = {"url": f"file://{tmp_path}", "schedule": EVERY_SECOND, "keep": 2}
    with cluster_of(2, backup=backup) as cluster, writing(cluster.client) as writer:
        fill(cluster.client(), 1000)
        acknowledged = list(writer.acknowledged)
        before = len(events(cluster, "BackedUp"))
        wait_until(lambda: len(events(cluster, "BackedUp")) > before + 3, "more backups", timeout=180)
        cluster.apply(backup=backup | {"schedule": None})
        wait_until(lambda: not cluster.folder.backup.process.held, "the last backup to end")
        assert len(backups_in(tmp_path)) == 2
        assert record_of(cluster).last_failure is None
    assert writer.errors == []

    # The same manifest, with a restore: it writes beside its source's backups, and removes none.
    inherited = backups_in(tmp_path)
    with cluster_of(3, 0, backup=backup | {"keep": 1}, restore={"url": backup["url"]}) as copy:
        assert_whole(copy, 1000)
        assert not {*missing(copy.client(), acknowledged[-1] + 1, "written")} & {*acknowledged}
        wait_until(lambda: len(events(copy, "BackedUp")) > 1, "the copy's backups", timeout=180)
    assert backups_in(tmp_path)[:2] == inherited


def test_a_failure_is_told_and_neither_it_nor_a_killed_worker_blocks_later_backups(tmp_path):
    (place := tmp_path / "store").write_text("a file in the way")
    with cluster_of(1, 0, backup={"url": f"file://{place}/orders", "schedule": EVERY_SECOND}) as cluster:
        assert "ot a directory" in wait_until(lambda: events(cluster, "BackupFailed"), "the event")[0]
        record = wait_until(lambda: record_of(cluster).last_failure and record_of(cluster))
        assert record.last_success is None
        assert cluster.status().condition("Ready").holds

        def kill_one():
            if pid := cluster.folder.backup.process.pid:
                os.kill(pid, signal.SIGKILL)
            return any("was killed" in line for line in events(cluster, "BackupFailed"))

        wait_until(kill_one, "a killed worker to be told of", ignoring=ProcessLookupError)
        place.unlink()
        wait_until(lambda: record_of(cluster).last_success, "a success")
        assert record_of(cluster).due > record.due


_DIES_IN_THE_PAUSE = """
import os, sys
from pathlib import Path
from slotkeeper_operator.backup import moment
from slotkeeper_operator.runtime.local.folder import Folder
from tests.backup import support

moment._check_ownership = lambda *_: os._exit(9)
support.take(support.nodes_in(Folder(Path(sys.argv[1]))), sys.argv[2])
"""


def test_the_pause_ends_by_itself_when_its_owner_dies(tmp_path):
    with cluster_of(2, 0) as cluster:
        command = [sys.executable, "-c", _DIES_IN_THE_PAUSE, cluster.folder.path, tmp_path]
        assert subprocess.run(command, check=False).returncode == 9
        fill(cluster.client(socket_timeout=30), 100)
        calls = cluster.node(cluster.primary()).info("commandstats")
        assert "cmdstat_client|pause" in calls
        assert "cmdstat_client|unpause" not in calls


@pytest.mark.parametrize(("mode", "next_mode"), [("sentinel", "cluster"), ("replication", "sentinel")])
def test_every_mode_with_a_password_and_tls(tmp_path, mode, next_mode):
    secured = {
        "auth": {"secretName": "login"},
        "tls": {"secretName": "tls"},
        "config": {"tls-auth-clients": "yes"},
        "secrets": {"login": {"password": "sesame"}, "tls": make_certificate(tmp_path, "tls")},
    }
    with cluster_of(mode=mode, **secured) as cluster:
        fill(cluster.node(cluster.primary()), 100)
        url = cluster.backup(tmp_path / "store")
        assert "sesame" not in cluster.folder.backup.log.read_text()
    assert index_of(*backups_in(tmp_path / "store"))["mode"] == mode
    with cluster_of(mode=next_mode, restore={"url": url}, **secured) as copy:
        assert missing(copy.client() if next_mode == "cluster" else copy.node(copy.primary()), 100) == []


def test_a_backup_waits_for_a_half_moved_slot_and_has_each_key_once(tmp_path):
    with cluster_of(2, 0) as cluster, ThreadPoolExecutor(1) as thread:
        slot = HalfMovedSlot(cluster, "tag")
        taking = thread.submit(cluster.backup, tmp_path)
        log = cluster.folder.backup.log
        wait_until(lambda: "slots are being moved" in log.read_text(), ignoring=FileNotFoundError)
        with pytest.raises(ClusterError, match="another backup of this cluster is running"):
            cluster.backup(tmp_path)
        cluster.start_reconciler()
        taking.result()
    keys = [key.decode() for file in tmp_path.glob("*/*.rdb") for key in keys_in(file.read_bytes())]
    assert sorted(keys) == sorted(f"{slot.prefix}:{number}" for number in range(20))
