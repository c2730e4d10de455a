"""Busy is not dead: a long command causes no failover, and a node that is stuck still does."""

import pytest

from tests.cluster.support import (
    OPTIONS,
    cluster_info,
    form,
    key_in,
    node_id,
    role,
    start_cluster,
    view_of,
    wait_acquainted,
    wait_agreed,
    wait_promoted,
    wait_synced,
)
from tests.replication.support import frozen
from tests.support.certificates import Authority
from tests.support.ports import free_port
from tests.support.processes import living_processes
from tests.support.servers import RELEASED
from tests.support.stalls import FOR_EVER, computation
from tests.support.waiting import wait_until

TIMEOUT = 2500
# A silent node is suspected within 1.5 timeouts.
STALL = 2 * TIMEOUT
KEY = key_in(0)


def watch_closely(*nodes, timeout=TIMEOUT):
    """Voters get a short timeout late, so that forming the cluster on a busy machine causes no failover."""
    for node in nodes:
        node("CONFIG", "SET", "cluster-node-timeout", timeout)


def assert_nobody_failed(nodes):
    for node in nodes:
        assert not {"cluster_stats_messages_fail_sent", "cluster_stats_messages_fail_received"} & set(
            cluster_info(node)
        )


def stand_ins(node):
    children = (process for process in living_processes() if process.parent == node.process.pid)
    return [child.pid for child in children if "stand_in" in child.command]


def is_running(pid):
    return any(process.pid == pid for process in living_processes())


@pytest.mark.parametrize("voters", ["slotkeeper", "redis", RELEASED])
def test_a_long_command_causes_no_failover(servers, voters):
    primary, *others = nodes = servers.start_many(["slotkeeper", voters, voters, "slotkeeper"], **OPTIONS)
    replica = others[-1]
    watch_closely(primary)
    form(nodes[:3], [replica])
    watch_closely(*others)
    primary(*computation(STALL))
    wait_until(lambda: primary.wire.ask("SET", KEY, "value") == "OK", "the primary to serve")
    wait_until(lambda: not stand_ins(primary), "the stand-in to end")
    assert_nobody_failed(nodes)
    assert (role(primary), role(replica)) == ("master", "slave")


def test_a_long_command_causes_no_failure_on_a_bus_with_tls_and_a_secret(servers, tmp_path):
    options = Authority(tmp_path / "authority").server_options() | OPTIONS
    options |= {"tls_cluster": True, "tls_replication": True, "cluster_secret": "hush"}
    busy, voter = nodes = [servers.start(tls_port=free_port(), **options) for _ in range(2)]
    voter("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
    busy("CLUSTER", "MEET", "127.0.0.1", voter.options["tls_port"])
    wait_acquainted(nodes)
    wait_agreed(nodes)
    watch_closely(*nodes)
    busy(*computation(STALL))
    assert "has failed" not in voter.log


def test_a_replica_that_replays_a_long_command_has_not_failed(servers):
    primary, replica = nodes = start_cluster(servers, 1, 1)
    watch_closely(*nodes)
    primary("DEBUG", "REPLICATE", *computation(STALL))
    primary("SET", KEY, "value")
    assert primary("WAIT", 1, 60_000) == 1
    assert (
        int(replica.info("commandstats")["cmdstat_eval"].split(",")[1].removeprefix("usec=")) > STALL * 1000
    )
    assert "has failed" not in primary.log


def test_a_primary_that_waits_instead_of_working_is_replaced(servers):
    primary, *others = start_cluster(servers, 3, 1)
    watch_closely(primary, *others, timeout=1000)
    primary.wire.send("DEBUG", "SLEEP", 3600)
    wait_promoted(others[-1])


def test_a_primary_that_is_frozen_in_a_long_command_is_replaced(servers):
    primary, *others = start_cluster(servers, 3, 1)
    watch_closely(primary, *others)
    primary.wire.send(*computation(FOR_EVER))
    wait_until(lambda: stand_ins(primary), "a stand-in")
    with frozen(primary):
        wait_promoted(others[-1])


def test_a_command_that_never_ends_is_given_up_on(servers):
    primary, replica = start_cluster(servers, 1, 1)
    stuck = node_id(replica)
    watch_closely(primary, timeout=1000)
    # The limit is counted in the busy node's own timeouts.
    watch_closely(replica, timeout=30)
    replica.wire.send(*computation(FOR_EVER))
    wait_until(lambda: "fail" in view_of(primary)[stuck].flags, "the verdict")


def test_a_primary_that_is_killed_in_a_long_command_leaves_nothing_behind(servers):
    primary, *_, replica = start_cluster(servers, 3, 1)
    # The others never time out, so they can only tell from its port.
    watch_closely(primary)
    primary.wire.send(*computation(FOR_EVER))
    [stand_in] = wait_until(lambda: stand_ins(primary), "a stand-in")
    primary.kill()
    wait_promoted(replica)
    wait_until(lambda: not is_running(stand_in), "the stand-in to end")
    wait_synced(primary.start())
