"""Before the node timeout, which no test here waits out, a primary is replaced only on evidence."""

import signal
import threading
from contextlib import ExitStack, suppress

import pytest

from tests.cluster.support import (
    OPTIONS,
    Client,
    Writer,
    cluster_info,
    form,
    node_id,
    role,
    start_cluster,
    view_of,
    wait_agreed,
    wait_promoted,
    write_safely,
)
from tests.replication.support import frozen
from tests.support.forwarder import Forwarder
from tests.support.ports import BUS_OFFSET
from tests.support.servers import RELEASED
from tests.support.waiting import wait_until
from tests.support.wire import ReplyError

# In the first shard.
KEY = "{b}key"
LOGGED = {"appendonly": True, "appendfsync": "always"}


@pytest.fixture
def behind_a_forwarder(servers):
    """Starts a cluster whose first primary's bus port is reached through a forwarder."""
    with ExitStack() as stack:

        def start(voters="slotkeeper", **options):
            primary = servers.new(**OPTIONS, **options)
            forwarder = stack.enter_context(Forwarder(primary.port + BUS_OFFSET))
            primary.options["cluster_announce_bus_port"] = forwarder.port
            others = servers.start_many([voters, voters, "slotkeeper"], **OPTIONS, **options)
            nodes = [primary.start(), *others]
            form(nodes[:3], nodes[3:])
            return forwarder, nodes

        yield start


def wait_cut_off(member, observers):
    wait_until(lambda: all(view_of(each)[member].link == "disconnected" for each in observers), "the cut")


@pytest.mark.parametrize(
    ("durability", "voters"), [("async", "slotkeeper"), ("sync", "slotkeeper"), ("async", RELEASED)]
)
def test_a_gap_in_a_bus_forwarder_deposes_nobody(behind_a_forwarder, durability, voters):
    forwarder, nodes = behind_a_forwarder(voters, durability=durability)
    primary, *others = nodes
    with Writer(nodes) as writer:
        forwarder.stop()
        wait_cut_off(node_id(primary), others)
        if voters == RELEASED:
            # A verdict that came after the links were back would stand for two node timeouts, as in Redis.
            wait_until(lambda: all(is_condemned(primary, each) for each in others), "their hasty verdict")
        else:
            writer.wait_for_more(100)
        forwarder.start()
        wait_until(lambda: view_of(nodes[3])[node_id(primary)].link == "connected", "the forwarder")
        wait_agreed(nodes)
    assert role(primary) == "master"
    assert "Standing for election" not in nodes[3].log


@pytest.mark.history
def test_the_hasty_verdict_of_released_voters_does_not_depose_a_primary_that_serves(behind_a_forwarder):
    forwarder, nodes = behind_a_forwarder(RELEASED)
    primary, replica = nodes[0], nodes[3]
    with Writer(nodes):
        forwarder.stop(sparing=replica("CLUSTER", "MYID"))
        wait_until(lambda: "Standing" in replica.log or is_condemned(primary, replica), "the verdict")
        heard = int(cluster_info(replica)["cluster_stats_messages_received"])
        wait_until(lambda: int(cluster_info(replica)["cluster_stats_messages_received"]) > heard + 20)
        assert "Standing for election" not in replica.log
        forwarder.start()
    assert role(primary) == "master"


def is_condemned(member, observer):
    return "fail" in view_of(observer)[node_id(member)].flags


def assert_resumes_with(value, primary, others):
    """Kills the primary and starts it again, which in Redis loses nothing."""
    primary_id = node_id(primary)
    primary.kill()
    for other in others:
        other.process.send_signal(signal.SIGCONT)
    wait_cut_off(primary_id, others)
    assert Client([primary.start(), *others])("GET", KEY) == value
    assert role(primary) == "master"


@pytest.mark.parametrize("engine", ["slotkeeper", "redis"])
def test_a_replica_whose_link_was_down_does_not_stand(servers, engine):
    primary, *others = start_cluster(servers, 3, [engine], **LOGGED)
    write_safely(primary, KEY, "old")
    primary("CONFIG", "SET", "requirepass", "keeps the replica out")
    primary.wire.pipeline([("CLIENT", "KILL", "TYPE", "replica"), ("SET", KEY, "new")])
    assert_resumes_with(b"new", primary, others)


def test_a_replica_in_a_resync_does_not_stand(servers):
    primary, *others = start_cluster(servers, 3, 1, **LOGGED)
    primary("CONFIG", "SET", "rdb-key-save-delay", 30_000_000, "repl-backlog-size", 1)
    primary.wire.pipeline([("CLIENT", "KILL", "TYPE", "replica"), ("SET", KEY, "new" * 50_000)])
    wait_until(lambda: primary.info("stats")["sync_full"] == "2", "a full sync")
    assert_resumes_with(b"new" * 50_000, primary, others)


def test_a_replica_that_was_far_behind_does_not_stand(servers):
    primary, *others = start_cluster(servers, 3, 1, **LOGGED)
    others[-1].process.send_signal(signal.SIGSTOP)
    # More than the kernel holds for the replica, so that some of it dies with the primary.
    for number in range(40):
        primary("SET", f"{KEY}:{number}", "x" * 1_000_000)
    primary("SET", KEY, "new")
    assert_resumes_with(b"new", primary, others)


@pytest.mark.redis
def test_a_replica_of_redis_cannot_tell_how_far_behind_it_was_and_does_not_stand(servers):
    primary, *others = start_cluster(servers, ["redis", "slotkeeper", "slotkeeper"], 1, **LOGGED)
    write_safely(primary, KEY, "new")
    assert_resumes_with(b"new", primary, others)


def test_a_replica_reads_its_link_to_the_end_before_it_stands(servers):
    nodes = primary, _, _, replica = start_cluster(servers, 3, 1)
    with frozen(replica):
        primary.wire.pipeline([("INCR", KEY)] * 1000)
        primary.kill()
    wait_promoted(replica)
    assert Client(nodes)("GET", KEY) == b"1000"


@pytest.mark.parametrize("durability", ["async", "sync"])
def test_killing_a_primary_under_a_steady_writer_loses_no_acknowledged_write(servers, durability):
    nodes = primary, _, _, replica = start_cluster(servers, 3, 1, durability=durability)
    acknowledged = [0]

    def write(wire):
        with suppress(OSError, ReplyError):
            while True:
                acknowledged[0] = wire("INCR", KEY)

    for _ in range(3):
        if durability == "sync":
            wait_until(lambda: primary.info("replication")["durability_in_sync_replicas"] == "1")  # noqa: B023
        writer, wanted = threading.Thread(target=write, args=[primary.connect()]), acknowledged[0] + 200
        writer.start()
        wait_until(lambda: acknowledged[0] > wanted, "writes")  # noqa: B023
        primary.process.kill()
        writer.join()
        primary.wait_exit()
        wait_promoted(replica)
        assert int(Client(nodes)("GET", KEY)) >= acknowledged[0]
        primary, replica = replica, primary.start()
        wait_until(lambda: replica.info("replication").get("master_link_status") == "up")  # noqa: B023
        wait_agreed(nodes)
