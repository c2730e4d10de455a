"""A primary restarts before anyone has replaced it. The copy that holds more must lead."""

import signal

import pytest

from tests.cluster.support import (
    OPTIONS,
    Client,
    key_in,
    meet,
    node_id,
    role,
    start_cluster,
    wait_acquainted,
    wait_agreed,
    wait_promoted,
    wait_synced,
    write_safely,
)
from tests.support.servers import ENGINES
from tests.support.waiting import wait_until

KEY = key_in(5)
PING, PONG = 0, 1
either_replica = pytest.mark.parametrize("replica_engine", ENGINES)


def start_primary_and_newcomer(servers, engine, **options):
    nodes = primary, newcomer = servers.start(**OPTIONS, **options), servers.start(engine, **OPTIONS)
    primary("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
    meet(primary, newcomer)
    wait_acquainted(nodes)
    wait_agreed(nodes)
    return nodes


def assert_gives_way(primary, replica):
    primary.restart(signal.SIGKILL)
    assert primary.wire.ask("GET", KEY) is not None
    wait_promoted(replica)
    wait_synced(primary)
    assert Client([primary, replica])("GET", KEY) == b"kept"


@either_replica
def test_a_primary_that_restarts_empty_gives_way_to_its_replica(servers, replica_engine):
    primary, replica = start_cluster(servers, 1, [replica_engine])
    write_safely(primary, KEY, "kept")
    assert_gives_way(primary, replica)


@either_replica
def test_a_primary_remembers_a_replica_that_it_fed_before_hearing_of_its_role(servers, replica_engine):
    primary, replica = start_primary_and_newcomer(servers, replica_engine)
    # Slotkeeper announces a new role in a pong. Redis waits for its next ping.
    primary("DEBUG", "DROP-CLUSTER-PACKET-FILTER", PONG if replica_engine == "slotkeeper" else PING)
    replica("CLUSTER", "REPLICATE", node_id(primary))
    wait_synced(replica)
    write_safely(primary, KEY, "kept")
    assert_gives_way(primary, replica)


@either_replica
def test_a_replica_holds_more_even_if_nothing_was_written_after_its_first_sync(servers, replica_engine):
    primary, replica = start_primary_and_newcomer(servers, replica_engine, repl_ping_replica_period=3600)
    primary("SET", KEY, "kept")
    replica("CLUSTER", "REPLICATE", node_id(primary))
    wait_synced(replica)
    assert_gives_way(primary, replica)


def test_a_replica_that_was_away_for_longer_than_the_backlog_ttl_does_not_beat_the_primary_s_log(servers):
    options = {"appendonly": True, "appendfsync": "always", "repl_backlog_ttl": 1}
    primary, replica = start_cluster(servers, 1, 1, **options)
    write_safely(primary, KEY, "old")
    replica.kill()
    left_at = int(primary.info("server")["uptime_in_seconds"])
    wait_until(lambda: int(primary.info("server")["uptime_in_seconds"]) > left_at + 2, "the TTL to pass")
    primary("SET", KEY, "new")
    primary.kill()
    replica.start()
    assert Client([primary.start(), replica])("GET", KEY) == b"new"
    assert role(primary) == "master"

    primary("CLUSTER", "FORGET", node_id(replica))
    replica.kill()
    wait_until(lambda: primary.info("replication")["repl_backlog_active"] == "0", "the backlog to be freed")


def test_a_primary_that_cannot_save_still_feeds_a_new_replica(servers, tmp_path):
    folder = tmp_path / "state"
    folder.mkdir()
    primary, replica = start_primary_and_newcomer(
        servers, "slotkeeper", cluster_config_file=folder / "nodes.conf"
    )
    folder.rename(tmp_path / "elsewhere")
    replica("CLUSTER", "REPLICATE", node_id(primary))
    wait_synced(replica)
    assert "Could not write" in primary.log


def test_a_member_that_the_primary_has_not_heard_of_is_not_fed(servers):
    primary = servers.start(**OPTIONS)
    primary("REPLCONF", "capa", f"slotkeeper-node={'a' * 40}")
    assert "before the cluster has introduced us" in primary.wire.ask("PSYNC", "?", -1).message
