"""What one test leaves in a shared cluster, the next does not find."""

import pytest
import redis

from slotkeeper_operator.sharing import SharedClusters
from slotkeeper_operator.testing import ClusterError
from tests.local.support import ENGINE
from tests.support.waiting import wait_until
from tests.support.wire import Wire

LIBRARY = "#!lua name=left\nredis.register_function('over', function() return 1 end)"
SPEC = {"shards": 1, "engine": ENGINE}
DAMAGE = {
    "a dead member": lambda cluster: cluster.kill("test-0-1"),
    "an option": lambda cluster: cluster.node("test-0-1").config_set("maxmemory", 1),
    "a user": lambda cluster: cluster.node("test-0-0").acl_setuser("left"),
    "a pause": lambda cluster: cluster.node("test-0-0").client_pause(600_000),
    "the manifest": lambda cluster: cluster.apply(paused=True),
    "no reconciler": lambda cluster: cluster.stop_reconciler(),
    "no cluster": lambda cluster: cluster.stop(),
}


@pytest.fixture(scope="module")
def clusters():
    shared = SharedClusters()
    yield shared
    shared.stop()


@pytest.mark.parametrize("mode", ["cluster", "sentinel"])
def test_data_and_clients_are_cleared_from_the_same_cluster(clusters, mode):
    spec = {"engine": ENGINE, "mode": mode} | ({"shards": 1} if mode == "cluster" else {})
    cluster = clusters.lend(spec)
    primary = cluster.node(cluster.primary())
    primary.set("key", 1)
    primary.function_load(LIBRARY)
    script = primary.script_load("return 1")
    with Wire(cluster.address(cluster.primary()).port) as waiting:
        waiting.send("BLPOP", "jobs", 0)
        wait_until(lambda: primary.info()["blocked_clients"], "the client to block")
        primary.client_pause(600_000, all=False)
        assert clusters.lend(spec) is cluster
        assert waiting.socket.recv(1) == b""
    for node in map(cluster.node, (cluster.primary(), *cluster.replicas())):
        assert (node.dbsize(), node.function_list(), node.script_exists(script)) == (0, [], [False])
    assert cluster.node(cluster.primary()).set("key", 2)


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_a_cluster_that_has_changed_is_replaced(clusters, damage):
    damage(damaged := clusters.lend(SPEC))
    cluster = clusters.lend(SPEC)
    assert cluster is not damaged
    assert cluster.status().condition("Ready").holds
    with pytest.raises(ClusterError, match="is not running"):
        damaged.status()


def test_the_cluster_that_was_used_longest_ago_makes_room(clusters):
    first, *others = (clusters.lend(SPEC | {"replicas_per_shard": 0, "name": name}) for name in "abcd")
    with pytest.raises(ClusterError, match="is not running"):
        first.status()
    assert all(redis.Redis.from_url(cluster.url).ping() for cluster in others)


def test_a_sentinels_clients_and_settings_are_not_passed_on(clusters):
    spec = {"engine": ENGINE, "mode": "sentinel"}
    cluster = clusters.lend(spec)
    with Wire(cluster.sentinel_addresses[0].port) as left:
        left("PING")
        assert clusters.lend(spec) is cluster
        assert left.socket.recv(1) == b""
    with Wire(cluster.sentinel_addresses[0].port) as wire:
        wire("SENTINEL", "SET", "test", "down-after-milliseconds", 999_999)
    assert clusters.lend(spec) is not cluster


def test_a_cluster_with_users_and_no_default_one_is_cleared_too(clusters):
    users = [{"name": "shop", "secretName": "shop", "rules": "~* +@all"}, {"name": "default", "rules": "off"}]
    spec = SPEC | {"users": users, "secrets": {"shop": {"password": "sesame"}}}
    cluster = clusters.lend(spec)
    with Wire(cluster.address(cluster.primary()).port) as left:
        assert [left("AUTH", "shop", "sesame"), left("SET", "key", 1)] == ["OK", "OK"]
        assert clusters.lend(spec) is cluster
        assert left.socket.recv(1) == b""
    assert cluster.client(**cluster.login_as("shop")).get("key") is None
