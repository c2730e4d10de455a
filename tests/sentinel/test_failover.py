"""Failovers among real processes."""

from functools import partial

import pytest
from redis.sentinel import Sentinel

from tests.sentinel.support import (
    NAME,
    fields,
    hurry,
    kill_primary,
    knows,
    new_sentinel,
    primary_port,
    start_nodes,
    start_sentinels,
    wait_following,
    wait_for_successor,
)
from tests.support.certificates import Authority
from tests.support.ports import free_port
from tests.support.waiting import wait_until

OURS, REDIS = "slotkeeper", "redis"


@pytest.mark.parametrize(("leader", "voter"), [(OURS, REDIS), (REDIS, OURS)])
def test_either_engine_leads_with_the_others_votes_over_nodes_of_both(servers, leader, voter):
    old, *replicas = nodes = start_nodes(servers, [voter, leader, voter])
    sentinels = start_sentinels(servers, [leader, voter, voter], nodes)
    # The voters confirm that the primary is down, but never reach a quorum of their own.
    for sentinel in sentinels[1:]:
        sentinel("SENTINEL", "SET", NAME, "quorum", 9)
    old("SET", "key", "kept")
    assert old("WAIT", 2, 60_000) == 2
    events = sentinels[1].connect()
    events("SUBSCRIBE", "+switch-master")

    kill_primary(old, sentinels)
    new = wait_for_successor(sentinels, replicas)

    assert events.read()[2].startswith(f"{NAME} 127.0.0.1 {old.port} 127.0.0.1 ".encode())
    assert ["+elected-leader" in sentinel.log for sentinel in sentinels] == [True, False, False]
    old.start()
    for node in nodes:
        if node is not new:
            wait_following(node, new)
    # A second sentinel may be demoting it too, which drops its clients again.
    assert wait_until(lambda: old.connect()("MGET", "key"), ignoring=OSError) == [b"kept"]


def test_redis_py_follows_a_failover_with_passwords_and_host_names(servers):
    old, replica = nodes = start_nodes(
        servers, [OURS, OURS], password="for data", replica_announce_ip="localhost"
    )
    lines = [f'sentinel auth-pass {NAME} "for data"', "sentinel announce-ip localhost"]
    lines += ["sentinel resolve-hostnames yes", "sentinel announce-hostnames yes"]
    sentinels = start_sentinels(
        servers, [OURS] * 3, nodes, host="localhost", lines=lines, requirepass="secret"
    )
    addresses = [("127.0.0.1", sentinel.port) for sentinel in sentinels]
    discovery = Sentinel(addresses, sentinel_kwargs={"password": "secret"}, password="for data")
    client = discovery.master_for(NAME)
    assert discovery.discover_slaves(NAME) == [("localhost", replica.port)]
    client.set("key", "before")
    assert client.wait(1, 60_000) == 1

    kill_primary(old, sentinels)
    wait_for_successor(sentinels, [replica])

    wait_until(lambda: client.append("key", ", after"), "redis-py to write", ignoring=Exception)
    assert client.get("key").startswith(b"before, after")
    assert discovery.discover_master(NAME) == ("localhost", replica.port)
    assert not any(secret in sentinel.log for sentinel in sentinels for secret in ("for data", "secret"))


@pytest.mark.parametrize("engine", [OURS, "redis"])
@pytest.mark.redis
def test_a_node_that_refuses_the_subscription_is_disconnected_until_it_allows_it(servers, engine):
    [node] = nodes = start_nodes(servers, ["redis"])
    [sentinel] = start_sentinels(servers, [engine], nodes, quorum=1)
    # So that the sentinel does not drop the subscription for its silence.
    sentinel("SENTINEL", "DEBUG", "min-link-reconnect-period", 3_600_000)

    def is_disconnected():
        return "disconnected" in fields(sentinel("SENTINEL", "MASTER", NAME))["flags"]

    node("ACL", "SETUSER", "default", "-subscribe")
    node("CLIENT", "KILL", "TYPE", "pubsub")
    wait_until(lambda: node("ACL", "LOG"), "a refusal")
    wait_until(is_disconnected, "the sentinel to show it")
    node("ACL", "SETUSER", "default", "+subscribe")
    wait_until(lambda: node("PUBSUB", "CHANNELS") and not is_disconnected(), "a new subscription")


def test_a_requested_failover_runs_the_scripts_and_outlasts_a_restart(servers, tmp_path):
    script = tmp_path / "note $it.sh"
    script.write_text(f'#!/bin/sh\necho "$*" >> {tmp_path}/notes\n')
    script.chmod(0o755)
    old, replica = nodes = start_nodes(servers, [OURS, OURS])
    lines = [f'sentinel {kind}-script {NAME} "{script}"' for kind in ("notification", "client-reconfig")]
    (sentinel,) = start_sentinels(servers, [OURS], nodes, quorum=1, lines=lines)
    my_id = sentinel("SENTINEL", "MYID")

    wait_until(lambda: sentinel.wire.ask("SENTINEL", "FAILOVER", NAME) == "OK", "a replica fit to promote")
    wait_following(old, replica)

    move = f"127.0.0.1 {old.port} 127.0.0.1 {replica.port}"
    expected = {f"{NAME} leader start {move}", f"+switch-master {NAME} {move}"}
    wait_until(
        lambda: expected <= set((tmp_path / "notes").read_text().splitlines()), "the notes", ignoring=OSError
    )
    hurry(sentinel.restart())
    state = fields(sentinel("SENTINEL", "MASTER", NAME))
    assert (sentinel("SENTINEL", "MYID"), primary_port(sentinel)) == (my_id, replica.port)
    assert (state["config-epoch"], state["num-slaves"]) == ("1", "1")


@pytest.mark.redis
def test_sentinels_watch_and_find_each_other_over_tls(servers, tmp_path):
    tls = Authority(tmp_path / "authority").server_options() | {"tls_replication": True}
    port = free_port()
    servers.start(tls_port=port, **tls)
    lines = [f"sentinel monitor {NAME} 127.0.0.1 {port} 2"]
    secure_ports = [free_port(), free_port()]
    sentinels = [
        hurry(new_sentinel(servers, engine, lines, tls_port=secure_port, **tls).start())
        for engine, secure_port in zip((OURS, REDIS), secure_ports, strict=True)
    ]
    for sentinel, other_port in zip(sentinels, reversed(secure_ports), strict=True):
        wait_until(partial(knows, sentinel, 0, 1), f"{sentinel} to find the other")
        assert fields(sentinel("SENTINEL", "SENTINELS", NAME)[0])["port"] == str(other_port)
