"""What clients rely on when the operator, and not the sentinels, changes the primary."""

from contextlib import ExitStack, suppress

import pytest

from slotkeeper_operator.cli.local import failover
from slotkeeper_operator.runtime.local.folder import Mark
from tests.local.support import QUICK_FAILOVER, cluster_of
from tests.support.waiting import wait_until
from tests.support.wire import Wire

either_engine = pytest.mark.parametrize("engine", ["slotkeeper", "redis"])


def subscribe(cluster, sentinel):
    def subscribed():
        wire = Wire(cluster.address(sentinel).port)
        wire("SUBSCRIBE", "+switch-master")
        return wire

    return wait_until(subscribed, f"{sentinel} to answer", ignoring=(OSError,))


def next_switch(wire):
    name, _, old, _, new = wire.read()[2].decode().split()
    return name, int(old), int(new)


@either_engine
def test_every_sentinel_announces_a_handover_and_the_old_primary_lets_its_clients_go(engine):
    with cluster_of(mode="sentinel", engine=engine) as cluster, ExitStack() as stack:
        old, (new,) = cluster.primary(), cluster.replicas()
        listeners = [stack.enter_context(subscribe(cluster, row.name)) for row in cluster.status().sentinels]
        client = stack.enter_context(Wire(cluster.address(old).port))
        client("SET", "key", 1)
        failover(cluster.folder.path, 0)
        for listener in listeners:
            assert next_switch(listener) == ("test", cluster.address(old).port, cluster.address(new).port)
        assert client.socket.recv(1) == b""
        cluster.wait_until_ready()
        assert cluster.primary() == new


def write_until_let_go(wire):
    def closed():
        with suppress(ConnectionError):
            wire("INCR", "count")
            return False
        return True

    wait_until(closed, "the connection to be closed")


def test_a_handover_moves_the_service_and_lets_writers_go_before_any_is_refused():
    with cluster_of(mode="replication", engine="slotkeeper") as cluster:
        old, (new,) = cluster.primary(), cluster.replicas()
        port = cluster.address(old).port
        with Wire(port) as writer:
            cluster.folder.member(old).set_note(Mark.STEP_DOWN, "")
            write_until_let_go(writer)
        with Wire(port) as misled_by_a_slow_service:
            assert cluster.folder.status().shards[0].primary == new
            write_until_let_go(misled_by_a_slow_service)
        cluster.wait_until_ready()
        with Wire(port) as straggler:
            assert straggler.ask("INCR", "count").message.startswith("READONLY")


@either_engine
def test_sentinels_that_have_forgotten_announce_the_primary(engine):
    with cluster_of(mode="sentinel", engine=engine) as cluster, ExitStack() as stack:
        names = [row.name for row in cluster.status().sentinels]
        cluster.stop_reconciler()
        for name in names:
            cluster.node(name).execute_command("SENTINEL", "REMOVE", "test")
        listeners = [stack.enter_context(subscribe(cluster, name)) for name in names]
        cluster.start_reconciler()
        assert {next_switch(each)[2] for each in listeners} == {cluster.address(cluster.primary()).port}
        cluster.wait_until_ready()


@either_engine
def test_a_restarted_primary_that_becomes_a_replica_lets_its_clients_go(engine):
    with cluster_of(mode="replication", engine=engine, config=QUICK_FAILOVER) as cluster:
        old, (new,) = cluster.primary(), cluster.replicas()
        cluster.stop_reconciler()
        cluster.node(old).replicaof("127.0.0.1", 0)
        cluster.node(new).replicaof("NO", "ONE")
        with Wire(cluster.address(old).port) as client:
            assert client.ask("SET", "key", 1).message.startswith("READONLY")
            cluster.start_reconciler()
            assert client.socket.recv(1) == b""
