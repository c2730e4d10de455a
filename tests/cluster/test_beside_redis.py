"""Clusters in which Slotkeeper and Redis are both members."""

import pytest

from tests.cluster.support import (
    OPTIONS,
    Client,
    Writer,
    key_in,
    node_id,
    redis_cli,
    role,
    start_cluster,
    view_of,
    wait_acquainted,
    wait_agreed,
    wait_synced,
)
from tests.support.servers import ENGINES
from tests.support.waiting import wait_until

pytestmark = pytest.mark.redis

# Redis pings as seldom as the timeout allows, and waits it out before it suspects anyone.
BRISK = OPTIONS | {"cluster_node_timeout": 5000}


def reshard(source, target, slots):
    ends = ("--cluster-from", node_id(source), "--cluster-to", node_id(target))
    redis_cli("--cluster", "reshard", source.address, *ends, "--cluster-slots", slots, "--cluster-yes")


def test_redis_cli_creates_a_mixed_cluster_that_replicates_and_reshards_both_ways(servers):
    nodes = servers.start_many(ENGINES * 3, **BRISK)
    redis_cli("--cluster", "create", *(node.address for node in nodes[:3]), "--cluster-yes")
    for replica, primary in zip(nodes[3:], nodes[:3], strict=True):
        assert replica.engine != primary.engine
        follow = ("--cluster-slave", "--cluster-master-id", node_id(primary))
        redis_cli("--cluster", "add-node", replica.address, primary.address, *follow)
        wait_acquainted(nodes[: nodes.index(replica) + 1])
        wait_agreed(nodes[: nodes.index(replica) + 1])
    client, keys = Client(nodes), [key_in(slot) for slot in (0, 1, 5461, 5462)]
    for key in keys:
        client("SET", key, key)
    with Writer(nodes):
        for source, target, slots in ((nodes[0], nodes[1], 10), (nodes[1], nodes[0], 20)):
            reshard(source, target, slots)
            wait_agreed(nodes)
    assert [client("GET", key) for key in keys] == keys
    assert nodes[0]("GET", keys[-1]) == keys[-1]
    assert "All 16384 slots covered" in redis_cli("--cluster", "check", nodes[0].address)
    for replica, primary in zip(nodes[3:], nodes[:3], strict=True):
        wait_until(lambda: replica("DEBUG", "DIGEST") == primary("DEBUG", "DIGEST"))  # noqa: B023
    assert not any("unknown" in node.log.lower() for node in nodes if node.engine == "redis")


def test_redis_cli_creates_a_mixed_cluster_with_its_replicas(servers):
    nodes = servers.start_many(ENGINES * 3, **BRISK)
    addresses = [node.address for node in nodes]
    redis_cli("--cluster", "create", *addresses, "--cluster-replicas", 1, "--cluster-yes")
    for replica in nodes[3:]:
        wait_synced(replica)
    wait_agreed(nodes)
    for primary, slot in zip(nodes[:3], (0, 8000, 16383), strict=True):
        primary("SET", key_in(slot), "copied")
    wait_until(lambda: all(node("DBSIZE") == 1 for node in nodes), "each replica to copy one primary")


@pytest.mark.parametrize(("dying", "heir"), [ENGINES, ENGINES[::-1]])
def test_each_engine_replaces_the_other_with_votes_from_both(servers, dying, heir):
    nodes = start_cluster(servers, [dying, *ENGINES], [heir], cluster_node_timeout=3000)
    key = key_in(0)
    Client(nodes)("SET", key, "kept")
    wait_until(lambda: nodes[3]("DBSIZE") == 1)
    nodes[0].kill()
    wait_until(lambda: role(nodes[3]) == "master")
    assert Client(nodes)("GET", key) == b"kept"
    wait_synced(nodes[0].start())
    wait_agreed(nodes)


def test_sigterm_hands_over_to_a_redis_replica(servers):
    nodes = primary, _, _, replica = start_cluster(servers, ["slotkeeper", *ENGINES], ["redis"])
    with Writer(nodes):
        assert primary.stop() == 0
        wait_until(lambda: role(replica) == "master")


def test_a_redis_cluster_becomes_a_slotkeeper_cluster_under_load(servers):
    old = start_cluster(servers, ["redis"] * 3, **BRISK)
    new = servers.start_many(["slotkeeper"] * 3, **BRISK)
    members = list(old)
    with Writer([*old, *new]) as writer:
        for redis, slotkeeper in zip(old, new, strict=True):
            follow = ("--cluster-slave", "--cluster-master-id", node_id(redis))
            redis_cli("--cluster", "add-node", slotkeeper.address, redis.address, *follow)
            members.append(slotkeeper)
            wait_synced(slotkeeper)
            wait_agreed(members)
            slotkeeper("CLUSTER", "FAILOVER")
            wait_until(lambda: role(redis) == "slave")  # noqa: B023
            wait_agreed(members)
            writer.avoid(redis)
            redis_cli("--cluster", "del-node", slotkeeper.address, node_id(redis))
            redis.stop()
            members.remove(redis)
    assert all(view_of(node).keys() == set(map(node_id, new)) for node in new)


@pytest.mark.parametrize("sender", [0, 1], ids=ENGINES)
def test_publications_cross_the_bus(servers, sender):
    other = ENGINES[1 - sender]
    primary, elsewhere, replica = start_cluster(servers, [ENGINES[sender], other], [other])
    channel, large = key_in(0), b"x" * 3_000_000
    everywhere, in_shard = elsewhere.connect(), replica.connect()
    everywhere("SUBSCRIBE", channel)
    in_shard("SSUBSCRIBE", channel)
    for payload in (b"", large):
        primary("PUBLISH", channel, payload)
        primary("SPUBLISH", channel, payload)
        assert everywhere.read() == [b"message", channel, payload]
        assert in_shard.read() == [b"smessage", channel, payload]


def test_the_other_verbs_of_redis_cli(servers, tmp_path):
    nodes = first, second, _ = start_cluster(servers, 3)
    key = key_in(5)
    first("SET", key, "kept")
    assert "1 keys in 3 masters" in redis_cli("--cluster", "info", first.address)
    assert redis_cli("--cluster", "call", first.address, "PING").count("PONG") == 3

    second("CLUSTER", "SETSLOT", 5, "IMPORTING", node_id(first))
    first("CLUSTER", "SETSLOT", 5, "MIGRATING", node_id(second))
    redis_cli("--cluster", "fix", first.address)
    wait_agreed(nodes)
    assert second("GET", key) == b"kept"

    weight = ("--cluster-weight", f"{node_id(first)}=1.01", "--cluster-threshold", "0.1")
    assert "Moving" in redis_cli("--cluster", "rebalance", first.address, *weight)
    wait_agreed(nodes)

    outsider = servers.start("redis")
    outsider("SET", "imported", 1)
    redis_cli("--cluster", "import", first.address, "--cluster-from", outsider.address)
    assert Client(nodes)("GET", "imported") == b"1"

    redis_cli("--cluster", "backup", first.address, tmp_path)
    assert len(list(tmp_path.glob("*.rdb"))) == 3

    redis_cli("--cluster", "set-timeout", first.address, 70_000)
    assert first("CONFIG", "GET", "cluster-node-timeout")[1] == b"70000"
