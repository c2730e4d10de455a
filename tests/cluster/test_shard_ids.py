"""A shard has one ID, on which all members agree, whatever their engines."""

import pytest

from slotkeeper_node.cluster import nodes_file
from tests.cluster.support import (
    node_id,
    role,
    start_cluster,
    view_of,
    wait_agreed,
    wait_promoted,
    wait_synced,
)
from tests.support.peers import PEERS
from tests.support.servers import RELEASED
from tests.support.waiting import wait_until


def shard_ids(observer, nodes):
    """From its file, since CLUSTER MYSHARDID tells only of the node itself."""
    observer("CLUSTER", "SAVECONFIG")
    members = nodes_file.parse((observer.folder / "nodes.conf").read_text(), 1).members
    return [members[node_id(node)].shard_id for node in nodes]


def agreed_ids(nodes):
    def agreed():
        first, *others = (shard_ids(observer, nodes) for observer in nodes)
        return all(other == first for other in others) and first

    return wait_until(agreed, "the shard IDs to agree")


def test_clients_are_told_the_shards_id(servers):
    nodes = start_cluster(servers, 1, 1)
    first, second = agreed_ids(nodes)
    told = {node("CLUSTER", "MYSHARDID") for node in nodes}
    assert told == {first.encode()} == {second.encode()}


def fail_over(replica, primary):
    wait_synced(replica)
    replica("CLUSTER", "FAILOVER")
    wait_promoted(replica)
    wait_until(lambda: role(primary) == "slave", "the primary to step down")


@pytest.mark.parametrize(
    "other", ["slotkeeper", *(pytest.param(peer, marks=pytest.mark.peers) for peer in PEERS)]
)
def test_a_shard_keeps_its_id_through_failovers_and_restarts(servers, other):
    engines = ["slotkeeper", other]
    nodes = start_cluster(servers, engines, engines[::-1], cluster_node_timeout=5000)
    before = agreed_ids(nodes)
    assert before[:2] == before[2:]
    assert before[0] != before[1]
    for primary, replica in zip(nodes[:2], nodes[2:], strict=True):
        fail_over(replica, primary)
        wait_agreed(nodes)
    nodes[0].restart()
    wait_agreed(nodes)
    assert agreed_ids(nodes) == before

    nodes[0]("CLUSTER", "REPLICATE", node_id(nodes[3]))
    wait_until(lambda: agreed_ids(nodes) == [before[1], *before[1:]], "the replica to take the other ID")


@pytest.mark.parametrize("engine", ["redis", RELEASED])
def test_the_replicas_of_a_primary_that_gives_no_id_agree_and_keep_it(servers, engine):
    nodes = primary, first, second = start_cluster(servers, [engine], 2, cluster_node_timeout=5000)
    [before] = {*shard_ids(first, [first]), *shard_ids(second, [second])}
    fail_over(first, primary)
    wait_agreed(nodes)
    wait_until(lambda: shard_ids(second, nodes) == [before] * 3, "the ID to be the same again")
    assert "unknown" not in primary.log.lower()


def test_a_replica_that_is_reset_takes_a_new_id(servers):
    nodes = primary, replica = start_cluster(servers, 1, 1)
    replica("CLUSTER", "FAILOVER")
    wait_promoted(replica)
    wait_agreed(nodes)
    primary("CLUSTER", "RESET")
    assert shard_ids(primary, [primary]) != shard_ids(replica, [replica])


@pytest.mark.peers
@pytest.mark.parametrize("peer", PEERS)
def test_a_forget_spreads_from_either_engine(servers, peer):
    ours, theirs, *spare = start_cluster(servers, ["slotkeeper", peer], 2, cluster_node_timeout=5000)
    for told, other, gone in ((ours, theirs, spare[0]), (theirs, ours, spare[1])):
        name = node_id(gone)
        gone.kill()
        told("CLUSTER", "FORGET", name)
        wait_until(lambda: name not in view_of(other), f"{other} to forget")  # noqa: B023
