"""The last release's files open whole, and its nodes share a cluster with the present ones."""

import signal

import pytest

from tests.cluster.support import (
    Client,
    Writer,
    role,
    start_cluster,
    wait_agreed,
    wait_promoted,
    wait_synced,
    write_safely,
)
from tests.persistence.accidents import lose_log, tear_log
from tests.persistence.datasets import describe, fill, rewrite, wait_for_rewrite
from tests.replication.support import start_pair, syncs, wait_in_step
from tests.support.servers import RELEASED
from tests.support.waiting import wait_until

pytestmark = pytest.mark.history

KEY = "{b}key"
LOGGED = {"appendonly": True, "appendfsync": "always"}
BOTH_WAYS = pytest.mark.parametrize(
    "engines", [(RELEASED, "slotkeeper"), ("slotkeeper", RELEASED)], ids="-".join
)
DURABILITIES = pytest.mark.parametrize("durability", ["async", "sync"])


def test_the_release_is_not_the_present_code(servers):
    assert "position" not in servers.start(RELEASED).info("replication")


@BOTH_WAYS
@pytest.mark.parametrize(
    "options",
    [LOGGED, LOGGED | {"aof_use_rdb_preamble": False}, {"save": "3600 1"}],
    ids=["a log", "a log of commands", "a snapshot"],
)
def test_each_opens_the_other_s_files_and_resumes_its_stream(servers, engines, options):
    writer, reader = engines
    primary, replica = start_pair(servers, [writer, writer], **options)
    fill(primary, large=40)
    wait_in_step(primary, replica)
    for server in (primary, replica):
        wait_for_rewrite(server)
        rewrite(server)
    primary("INCR", "after the base")
    wait_in_step(primary, replica)
    before = describe(primary)
    for server in (replica, primary):
        assert server.stop() == 0
        server.engine = reader
    replica.options["replicaof"] = ("127.0.0.1", primary.port)
    wait_in_step(primary.start(), replica.start())
    assert describe(primary) == describe(replica) == before
    assert syncs(primary) == (0, 1)


def wait_whole(nodes):
    for node in nodes:
        if role(node) == "slave":
            wait_synced(node)
    wait_agreed(nodes)
    for node in nodes:
        # The field is absent with `durability async`, and on a replica.
        wait_until(lambda: node.info("replication").get("durability_in_sync_replicas") != "0")  # noqa: B023


@BOTH_WAYS
@DURABILITIES
def test_a_rolling_update_loses_no_write_and_needs_no_full_sync(servers, engines, durability):
    old, new = engines
    nodes = start_cluster(servers, [old] * 3, [old] * 3, durability=durability, **LOGGED)
    with Writer(nodes) as writer:
        for node in (*nodes[3:], *nodes[:3]):
            wait_whole(nodes)
            writer.wait_for_more()
            node.engine = new
            node.restart()
        wait_whole(nodes)
    assert [role(node) for node in nodes] == ["slave"] * 3 + ["master"] * 3
    assert [syncs(node)[0] for node in nodes] == [0] * 6


@BOTH_WAYS
@DURABILITIES
def test_each_replaces_the_other_with_votes_from_both(servers, engines, durability):
    dying, heir = engines
    nodes = start_cluster(servers, [dying, *engines], [heir], durability=durability, **LOGGED)
    write_safely(nodes[0], KEY, "kept")
    wait_whole([nodes[0], nodes[3]])
    nodes[0].kill()
    for node in nodes[1:]:
        node("CONFIG", "SET", "cluster-node-timeout", 2000)
    wait_promoted(nodes[3])
    assert Client(nodes)("GET", KEY) == b"kept"
    wait_synced(nodes[0].start())


@BOTH_WAYS
@DURABILITIES
def test_a_primary_that_lost_its_log_gives_way_to_the_other(servers, engines, durability):
    primary, replica = start_cluster(servers, engines[:1], engines[1:], durability=durability, **LOGGED)
    write_safely(primary, KEY, "kept")
    wait_whole([primary, replica])
    primary.kill()
    lose_log(primary)
    primary.start()
    wait_promoted(replica)
    wait_synced(primary)
    assert Client([replica])("GET", KEY) == b"kept"


@pytest.mark.parametrize("replica_engine", ["slotkeeper", RELEASED])
def test_a_log_that_tore_under_the_release_beats_a_stale_replica(servers, replica_engine):
    primary, replica = start_cluster(servers, [RELEASED], [RELEASED], **LOGGED)
    write_safely(primary, KEY, "old")
    replica.stop()
    primary("SET", KEY, "new")
    primary.stop(signal.SIGKILL)
    tear_log(primary)
    primary.engine, replica.engine = "slotkeeper", replica_engine
    replica.start()
    assert Client([primary.start(), replica])("GET", KEY) == b"new"


def test_a_replica_that_the_release_gave_to_another_shard_is_no_copy_of_it(servers):
    first, second, replica = start_cluster(servers, [RELEASED] * 2, [RELEASED], **LOGGED)
    write_safely(first, KEY, "of the first shard")
    wait_for_rewrite(replica)
    second("CONFIG", "SET", "requirepass", "keeps the replica out")
    replica("CLUSTER", "REPLICATE", second("CLUSTER", "MYID"))
    replica.engine = "slotkeeper"
    assert replica.restart().info("replication")["position"] == "nothing"
