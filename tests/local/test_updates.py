import pytest

from slotkeeper_operator.testing import ClusterError
from tests.local.support import assert_whole, cluster_of, condition, events, fill, pids, writing
from tests.support.waiting import wait_until

KEYS = 500


@pytest.fixture(scope="module")
def shared():
    with cluster_of(2) as cluster:
        fill(cluster.client(), KEYS)
        yield cluster


@pytest.fixture
def cluster(shared):
    shared.apply(paused=False)
    return shared


def option(cluster, name):
    return {cluster.node(member).config_get(name)[name] for member in pids(cluster)}


def test_a_restart_only_option_rolls_replicas_first_and_loses_no_write(cluster):
    replicas = [*cluster.replicas(0), *cluster.replicas(1)]
    primaries = [cluster.primary(0), cluster.primary(1)]
    earlier = len(events(cluster, "Restarting", "HandingOver"))
    with writing(cluster.client) as writer:
        cluster.apply(config={"tcp-backlog": 200})

    assert events(cluster, "Restarting", "HandingOver")[earlier:] == [
        *(f"Restarting: restarting {name} to update it" for name in replicas),
        f"HandingOver: handing over from {primaries[0]} to {replicas[0]}",
        f"Restarting: restarting {primaries[0]} to update it",
        f"HandingOver: handing over from {primaries[1]} to {replicas[1]}",
        f"Restarting: restarting {primaries[1]} to update it",
    ]
    assert option(cluster, "tcp-backlog") == {"200"}
    assert writer.lost() == []
    assert_whole(cluster, KEYS)


def test_a_live_option_restarts_nothing_and_returns_to_its_default(cluster):
    config, before = cluster.spec.config, pids(cluster)
    cluster.apply(config=config | {"maxmemory": "1gb", "slave-read-only": False, "save": "900 1 300 10"})
    assert option(cluster, "maxmemory") == {str(1024**3)}
    assert option(cluster, "replica-read-only") == {"no"}
    assert option(cluster, "save") == {"900 1 300 10"}

    cluster.stop_reconciler()
    cluster.start_reconciler()
    cluster.apply(config=config)
    assert option(cluster, "maxmemory") == {"0"}
    assert option(cluster, "save") == {""}
    assert pids(cluster) == before


def test_a_refused_live_option_reaches_no_node_and_no_file(cluster):
    config = cluster.spec.config
    with pytest.raises(ClusterError, match=r"refuses spec\.config: .*maxmemory-policy"):
        cluster.apply(config=config | {"maxmemory-policy": "sometimes", "timeout": 900})
    assert option(cluster, "timeout") == {"0"}
    assert not any("sometimes" in launch.config for _, launch in cluster.folder.members())
    cluster.apply(config=config)


def test_a_bad_update_stops_at_the_first_replica_and_is_undone_by_reverting(cluster):
    config, before, first = cluster.spec.config, pids(cluster), cluster.replicas(0)[0]
    with pytest.raises(ClusterError, match=f"{first} cannot start: .*no-such-option"):
        cluster.apply(config=config | {"no-such-option": 1})
    assert condition(cluster, "Degraded").reason == "MemberStuck"

    cluster.apply(config=config)
    assert [name for name, pid in pids(cluster).items() if pid != before[name]] == [first]
    assert_whole(cluster, KEYS)


def test_a_paused_cluster_is_reported_on_but_not_changed(cluster):
    config, before = cluster.spec.config, pids(cluster)
    cluster.apply(paused=True, shards=3, config=config | {"timeout": 900})
    assert condition(cluster, "Progressing").reason == "Paused"
    assert not condition(cluster, "Ready").holds
    assert pids(cluster) == before
    assert option(cluster, "timeout") == {"0"}

    cluster.apply(paused=False, shards=2)
    assert option(cluster, "timeout") == {"900"}
    cluster.apply(config=config)


def test_a_settled_cluster_writes_no_status(cluster):
    """Not even when nodes keep closing the reconciler's idle connections."""
    published = cluster.folder.path / "observed.json"
    before = published.stat().st_mtime_ns
    node = cluster.node(cluster.primary())

    def looks():
        return node.info("commandstats")["cmdstat_cluster|info"]["calls"]

    first = looks()
    cluster.node(cluster.replicas()[0]).client_kill_filter(user="slotkeeper-operator")
    with writing(cluster.client):
        wait_until(lambda: looks() > first + 1, "two more passes")
    assert published.stat().st_mtime_ns == before


def test_a_primary_with_no_replica_and_no_disk_is_not_restarted():
    with cluster_of(1, 0, config={"appendonly": False}) as cluster:
        fill(cluster.client(), KEYS)
        with pytest.raises(ClusterError, match="test-0-0 keeps its only copy in memory"):
            cluster.apply(config={"appendonly": False, "tcp-backlog": 200})
        cluster.scale(replicas=1)
        assert option(cluster, "tcp-backlog") == {"200"}
        assert_whole(cluster, KEYS)


@pytest.mark.redis
def test_the_engine_changes_to_redis_and_back_by_a_rolling_update():
    with cluster_of(2, engine="slotkeeper") as cluster:
        fill(cluster.client(), KEYS)
        for engine in ("redis", "slotkeeper"):
            with writing(cluster.client) as writer:
                cluster.apply(engine=engine)
            ours = {"slotkeeper_version" in cluster.node(name).info("server") for name in pids(cluster)}
            assert ours == {engine == "slotkeeper"}
            assert writer.lost() == []
            assert_whole(cluster, KEYS)
        assert option(cluster, "cluster-secret") != {""}


@pytest.mark.redis
def test_redis_is_created_scaled_and_rolled():
    with cluster_of(1, engine="redis") as cluster:
        fill(cluster.client(), KEYS)
        cluster.apply(shards=2, config={"tcp-backlog": 200})
        assert option(cluster, "tcp-backlog") == {"200"}
        assert_whole(cluster, KEYS)
