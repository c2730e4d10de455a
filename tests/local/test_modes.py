"""`mode: replication` and `mode: sentinel`."""

from contextlib import ExitStack

import pytest
import redis

from tests.local.support import (
    QUICK_FAILOVER,
    await_degraded,
    await_replication,
    cluster_of,
    condition,
    events,
    fill,
    lose_volume,
    missing,
    move_to_port,
    pids,
    writing,
)
from tests.support.ports import free_port
from tests.support.waiting import wait_until

KEYS = 500
AUTH = {"auth": {"secretName": "login"}, "secrets": {"login": {"password": "first"}}}


@pytest.fixture(scope="module")
def running():
    clusters = {}
    with ExitStack() as stack:

        def cluster_in(mode):
            if mode not in clusters:
                clusters[mode] = stack.enter_context(cluster_of(mode=mode, config=QUICK_FAILOVER, **AUTH))
                fill(primary_client(clusters[mode]), KEYS)
            cluster = clusters[mode]
            cluster.start_reconciler()
            cluster.revive(*pids(cluster))
            cluster.wait_until_ready()
            await_replication(cluster)
            return cluster

        yield cluster_in


@pytest.fixture(params=["replication", "sentinel"])
def cluster(request, running):
    return running(request.param)


def primary_client(cluster):
    return cluster.node(cluster.primary())


def sentinel_client(cluster):
    sentinels = redis.Sentinel(cluster.sentinel_addresses, sentinel_kwargs=cluster.login)
    return sentinels.master_for(cluster.name, **cluster.login)


def assert_whole(cluster):
    cluster.wait_until_ready()
    await_replication(cluster)
    for name in (cluster.primary(), *cluster.replicas()):
        assert missing(cluster.node(name), KEYS) == []
    for row in cluster.status().sentinels:
        watched = cluster.node(row.name).sentinel_master(cluster.name, return_responses=True)
        assert watched["port"] == cluster.address(cluster.primary()).port
        assert watched["num-slaves"] == cluster.spec.replicas_per_shard
        assert watched["num-other-sentinels"] == cluster.spec.sentinels - 1


def test_it_has_numbered_databases_and_read_only_replicas(cluster):
    assert cluster.node(cluster.primary(), db=3).mset({"a": 1, "b": 2})
    await_replication(cluster)
    replica = cluster.node(cluster.replicas()[0], db=3)
    assert replica.mget("a", "b") == [b"1", b"2"]
    with pytest.raises(redis.ReadOnlyError):
        replica.set("a", 3)


def test_a_primary_that_comes_back_empty_never_wipes_its_replica(cluster):
    primary, (replica,) = cluster.primary(), cluster.replicas()
    lose_volume(cluster, primary)
    cluster.revive(primary)
    assert_whole(cluster)
    assert cluster.primary() == replica


def test_all_members_restart_with_new_addresses(cluster):
    cluster.stop_reconciler()
    for name in (names := list(pids(cluster))):
        cluster.kill(name)
        move_to_port(cluster, name, free_port())
        (cluster.folder.member(name).data / "sentinel.conf").unlink(missing_ok=True)
    cluster.revive(*names)
    cluster.start_reconciler()
    assert_whole(cluster)


def test_a_roll_hands_over_and_loses_no_write(cluster):
    old = cluster.primary()
    # This writer knows only the old primary, so whatever it acknowledges must reach the new one.
    with writing(lambda: cluster.node(cluster.primary(), retry=None)) as writer:
        cluster.apply(config=QUICK_FAILOVER | {"databases": 20})
        writer.client = writer.connect()
    assert cluster.primary() != old
    assert writer.lost() == []
    assert primary_client(cluster).config_get("databases") == {"databases": "20"}
    assert_whole(cluster)


def test_the_password_is_rotated_with_no_restart(cluster):
    before = pids(cluster)
    cluster.apply(secrets={"login": {"password": "second"}})
    assert all(cluster.node(name, password="second").ping() for name in before)
    assert pids(cluster) == before
    assert_whole(cluster)


def test_the_status_says_why_a_replica_cannot_sync():
    with cluster_of(mode="replication", engine="slotkeeper") as cluster:
        cluster.node(replica := cluster.replicas()[0]).config_set("masterauth", "wrong")
        cluster.node(cluster.primary()).client_kill_filter(_type="replica")
        wait_until(lambda: "WRONGPASS" in condition(cluster, "Progressing").message, "the cause")
        assert f"{replica} to sync (" in condition(cluster, "Progressing").message


def test_replication_waits_for_a_dead_primary(running):
    cluster = running("replication")
    cluster.kill(primary := cluster.primary())
    assert primary in await_degraded(cluster, "PrimaryUnavailable").message
    cluster.revive(primary)
    assert_whole(cluster)
    assert cluster.primary() == primary


def test_replication_goes_on_without_a_primary_that_the_user_gives_up(running):
    cluster = running("replication")
    row, (replica,) = cluster.status().shards[0], cluster.replicas()
    cluster.kill(row.primary)
    cluster.apply(accept_data_loss=[row.primary_id], wait=False)
    assert cluster.primary() == replica
    cluster.revive(row.primary)
    assert_whole(cluster)


@pytest.mark.parametrize("reconciler", ["stopped", "running"])
def test_a_sentinel_client_follows_a_failover(running, reconciler):
    cluster = running("sentinel")
    client, primary = sentinel_client(cluster), cluster.primary()
    interventions = events(cluster, "Promoting", "Monitoring")
    if reconciler == "stopped":
        cluster.stop_reconciler()
    cluster.kill(primary)
    wait_until(lambda: client.set("after", reconciler), "a write", ignoring=(redis.RedisError,))
    assert cluster.primary() != primary

    cluster.revive(primary)
    cluster.start_reconciler()
    assert_whole(cluster)
    assert events(cluster, "Promoting", "Monitoring") == interventions


def test_replaced_sentinels_and_replicas_are_cleared_from_memory(running):
    cluster = running("sentinel")
    cluster.stop_reconciler()
    lose_volume(cluster, "test-sentinel-1")
    cluster.kill(replica := cluster.replicas()[0])
    for name in ("test-sentinel-1", replica):
        move_to_port(cluster, name, free_port())
        cluster.revive(name)
    cluster.start_reconciler()
    assert_whole(cluster)
