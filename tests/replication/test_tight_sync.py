"""A replica whose memory cannot hold two datasets drops its own, but only for a whole and good snapshot."""

import signal
from pathlib import Path

import pytest

from slotkeeper_node.host.real.cgroups import memory_limit
from tests.cluster.support import key_in, role, start_cluster, wait_promoted
from tests.persistence.datasets import limit_file_size, wait_for_info, wait_for_rewrite
from tests.replication.support import assert_same_data, frozen, start_pair, wait_in_step
from tests.replication.test_set_aside import diverge, open_set_aside
from tests.sentinel.support import kill_primary, start_sentinels, wait_for_successor
from tests.support.waiting import wait_until

MB = 2**20
KEYS = 1000
TIGHT = {"maxmemory": "6mb", "rdbcompression": False}


def fill(primary, replica, size=4000, tag=""):
    primary.wire.pipeline([("SET", f"{tag}{number}", "v" * size) for number in range(KEYS)])
    wait_in_step(primary, replica)


def force_full_sync(primary, replica, key="new"):
    """For a write that the replica lacks."""
    with frozen(replica):
        primary("DEBUG", "CHANGE-REPL-ID")
        primary("CLIENT", "KILL", "TYPE", "replica")
        primary("SET", key, 1)


def reach_the_time_without_data(primary, replica, key="new"):
    """It lasts for a second or more."""
    replica("CONFIG", "SET", "key-load-delay", 1000)
    force_full_sync(primary, replica, key)
    wait_for_info(replica, loading="1")


def peak_size(server):
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])


@pytest.mark.parametrize("appendonly", [False, True])
def test_a_full_replica_never_holds_both(servers, appendonly):
    primary, replica = start_pair(servers, maxmemory="40mb", appendonly=appendonly)
    fill(primary, replica, 36_000)
    before = peak_size(replica)
    force_full_sync(primary, replica)
    assert_same_data(primary, replica)
    assert peak_size(replica) < before + 18 * MB
    wait_until(lambda: not list(replica.folder.glob("temp-*")))
    assert not (replica.folder / "dump.rdb").exists()
    if appendonly:
        wait_for_rewrite(replica)
        primary.kill()
        assert replica.restart(signal.SIGKILL)("DBSIZE") == KEYS + 1


def test_the_old_data_stays_if_the_primary_dies_in_the_transfer(servers):
    primary, replica = start_pair(servers, **TIGHT)
    fill(primary, replica)
    digest = replica("DEBUG", "DIGEST")
    primary("CONFIG", "SET", "rdb-key-save-delay", 1000)
    force_full_sync(primary, replica)
    wait_until(lambda: "does not fit" in replica.log)
    primary.kill()
    wait_for_info(replica, async_loading="0")
    replica("REPLICAOF", "NO", "ONE")
    assert replica("DEBUG", "DIGEST") == digest


def test_without_its_data_it_serves_nothing_and_a_crash_finds_the_old_copy(servers):
    primary, replica = start_pair(servers, appendonly=True, **TIGHT)
    fill(primary, replica)
    wait_for_rewrite(replica)
    digest, queued = replica("DEBUG", "DIGEST"), replica.connect()
    queued.pipeline([("MULTI",), ("GET", 0)])
    reach_the_time_without_data(primary, replica)
    assert replica.info("replication")["position"] == "unknown"
    assert "LOADING" in queued.ask("EXEC").message
    for refused in [("GET", 0), ("REPLICAOF", "NO", "ONE"), ("BGREWRITEAOF",), ("DEBUG", "RELOAD")]:
        assert replica.wire.ask(*refused).message.startswith("LOADING")
    primary.kill()
    assert replica.restart(signal.SIGKILL)("DEBUG", "DIGEST") == digest


def test_a_shutdown_without_the_data_saves_the_new(servers):
    primary, replica = start_pair(servers, save="3600 1", **TIGHT)
    fill(primary, replica)
    reach_the_time_without_data(primary, replica)
    primary.kill()
    assert replica.restart()("DBSIZE") == KEYS + 1


def test_it_is_elected_only_once_it_has_loaded_what_its_dead_primary_sent(servers):
    primary, _, _, replica = start_cluster(servers, 3, 1, cluster_node_timeout=500, **TIGHT)
    tag = f"{{{key_in(0).decode()}}}"
    fill(primary, replica, tag=tag)
    reach_the_time_without_data(primary, replica, f"{tag}new")
    primary.kill()
    while (info := replica.info())["loading"] == "1":
        assert info["role"] == "slave"
    wait_promoted(replica)
    assert (role(replica), replica("DBSIZE")) == ("master", KEYS + 1)


def test_a_sentinel_promotes_it_only_once_it_has_loaded(servers):
    primary, replica = start_pair(servers, **TIGHT)
    fill(primary, replica)
    sentinels = start_sentinels(servers, ["slotkeeper"], [primary, replica], quorum=1)
    sentinels[0]("SENTINEL", "SET", "main", "failover-timeout", 600_000)
    replica("CONFIG", "SET", "key-load-delay", 1000)
    force_full_sync(primary, replica)
    wait_until(lambda: "does not fit" in replica.log)
    # The second reading outlasts the sentinel's patience with the primary.
    replica("CONFIG", "SET", "key-load-delay", 6000)
    wait_for_info(replica, loading="1")
    kill_primary(primary, sentinels)
    wait_for_successor(sentinels, [replica])
    with replica.connect() as wire:
        assert wire("DBSIZE") == KEYS + 1


def test_a_save_that_is_under_way_succeeds_and_the_sync_replaces_its_file(servers):
    primary, replica = start_pair(servers, **TIGHT)
    fill(primary, replica)
    saver = replica.connect()
    replica("CONFIG", "SET", "rdb-key-save-delay", 2000)
    saver.send("SAVE")
    wait_for_info(replica, rdb_bgsave_in_progress="1")
    force_full_sync(primary, replica)
    assert saver.read() == "OK"
    replica("CONFIG", "SET", "rdb-key-save-delay", 0)
    assert_same_data(primary, replica)
    digest = primary("DEBUG", "DIGEST")
    primary.kill()
    assert replica.restart(signal.SIGKILL)("DEBUG", "DIGEST") == digest


def test_a_file_that_has_gone_costs_only_another_attempt(servers):
    primary, replica = start_pair(servers, **TIGHT)
    fill(primary, replica)
    primary("CONFIG", "SET", "rdb-key-save-delay", 2000)
    force_full_sync(primary, replica)
    wait_until(lambda: "does not fit" in replica.log)
    primary("CONFIG", "SET", "rdb-key-save-delay", 0)
    for path in replica.folder.glob("temp-*"):
        path.unlink()
    assert_same_data(primary, replica)


def test_writes_that_the_snapshot_lacks_are_set_aside_first(servers):
    primary, replica = start_pair(servers, **TIGHT)
    fill(primary, replica)
    diverge(primary, replica)
    assert "does not fit" in primary.log
    assert open_set_aside(servers, primary)("GET", "lost") == b"mine"


def test_with_a_full_disk_it_holds_both_after_all(servers):
    primary, replica = start_pair(servers, **TIGHT)
    fill(primary, replica)
    limit_file_size(replica, 3 * MB + MB // 2)
    force_full_sync(primary, replica)
    assert_same_data(primary, replica)
    assert "neither in memory nor on the disk" in replica.log


def test_swapdb_holds_both(servers):
    primary, replica = start_pair(servers, repl_diskless_load="swapdb", **TIGHT)
    fill(primary, replica)
    force_full_sync(primary, replica)
    assert_same_data(primary, replica)
    assert "does not fit" not in replica.log


@pytest.mark.parametrize(
    ("groups", "files", "limit"),
    [
        ("0::/", {"memory.max": "1000"}, 1000),
        ("0::/pod/node", {"pod/memory.max": "1000", "pod/node/memory.max": "max"}, 1000),
        ("4:memory:/seen/from/outside\n1:cpu:/", {"memory/memory.limit_in_bytes": "1000"}, 1000),
        ("4:memory:/", {"memory/memory.limit_in_bytes": "9223372036854771712"}, None),
    ],
)
def test_the_limit_of_a_container_is_found(tmp_path, groups, files, limit):
    paths = {"proc/self/cgroup": groups} | {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in paths.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert memory_limit(tmp_path) == limit
