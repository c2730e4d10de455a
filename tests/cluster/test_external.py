"""Clients from outside, who reach each node only through a forwarder in front of its `external-port`."""

import signal
from contextlib import ExitStack

import pytest
from redis.cluster import RedisCluster

from tests.cluster.support import (
    OPTIONS,
    form,
    key_in,
    node_id,
    redis_cli,
    view_of,
    wait_acquainted,
    wait_agreed,
    wait_promoted,
    write_safely,
)
from tests.support.certificates import Authority
from tests.support.forwarder import Forwarder
from tests.support.peers import PEERS
from tests.support.ports import free_port
from tests.support.servers import RELEASED
from tests.support.waiting import wait_until
from tests.support.wire import ReplyError, Wire

# Not the inside address, so that a reply shows which of the two it has.
# redis-py would replace it with an IP if it were in lower case.
HOST = "LocalHost"
ANNOUNCE = "cluster-announce-external"
FIRST_KEY, LAST_KEY = key_in(0), key_in(16383)
NO_WAY_IN = ReplyError("CLUSTERDOWN The node that serves this slot has no external address")


class Outside:
    """Starts nodes with an external port, and keeps the forwarders and the connections through them."""

    def __init__(self, servers, cleanup):
        self._servers, self._cleanup = servers, cleanup
        self.ports = {}

    def launch(self, **options):
        options = OPTIONS | {"external_port": free_port(), "protected_mode": False} | options
        return self._servers.new(**options).launch()

    def cluster(self, primaries, replicas=0, **options):
        nodes = [self.launch(**options) for _ in range(primaries + replicas)]
        for node in nodes:
            self.expose(node.wait_ready())
        form(nodes[:primaries], nodes[primaries:])
        self.wait_known(nodes)
        return nodes

    def forward(self, node):
        forwarder = self._cleanup.enter_context(Forwarder(node.options["external_port"]))
        self.ports[node] = forwarder.port
        return forwarder

    def expose(self, node):
        forwarder = self.forward(node)
        node("CONFIG", "SET", ANNOUNCE, f"{HOST} {forwarder.port}")
        return forwarder

    def hide(self, node):
        node("CONFIG", "SET", ANNOUNCE, "")
        del self.ports[node]

    def wait_known(self, nodes):
        wanted = {node_id(node): f"host={HOST},port={port}" for node, port in self.ports.items()}
        wait_until(lambda: all(known_to(node) == wanted for node in nodes), "the addresses to spread")

    def place(self, node):
        return f"{HOST}:{self.ports[node]}"

    def wire(self, node, **options):
        return self._cleanup.enter_context(Wire(self.ports[node], **options))

    def client(self, node, **options):
        return self._cleanup.enter_context(RedisCluster(HOST, self.ports[node], **options))


@pytest.fixture
def outside(servers):
    with ExitStack() as cleanup:
        yield Outside(servers, cleanup)


def known_to(node):
    fields = node.info("cluster").items()
    return {name.removeprefix("external_"): value for name, value in fields if name.startswith("external_")}


def places_of(client):
    return {node.name for node in client.get_nodes()}


def in_slots(ask):
    return {f"{host.decode()}:{port}" for row in ask("CLUSTER", "SLOTS") for host, port, *_ in row[2:]}


def in_shards(ask, port=b"port"):
    nodes = [dict(zip(n[::2], n[1::2], strict=True)) for shard in ask("CLUSTER", "SHARDS") for n in shard[3]]
    assert all(node[b"ip"] == node[b"endpoint"] for node in nodes)
    return {f"{node[b'endpoint'].decode()}:{node[port]}" for node in nodes}


def in_nodes(ask):
    return {entry.address.partition("@")[0] for entry in view_of(ask).values()}


def test_each_client_is_given_the_addresses_of_the_side_that_it_came_from(outside):
    first, last, replica = nodes = outside.cluster(2, 1, cluster_announce_hostname="inside.example")
    write_safely(first, FIRST_KEY, "so that the replica is listed")
    wire = outside.wire(replica)
    wire("RESET")
    for report in (in_slots, in_shards, in_nodes):
        assert report(wire) == set(map(outside.place, nodes))
        assert report(replica) == {node.address for node in nodes}
    assert wire.ask("GET", LAST_KEY) == ReplyError(f"MOVED 16383 {outside.place(last)}")
    assert replica.wire.ask("GET", LAST_KEY) == ReplyError(f"MOVED 16383 {last.address}")
    assert wire("CLUSTER", "REPLICAS", node_id(first))[0].split()[1].decode() == f"{outside.place(replica)}@0"
    assert replica.info("replication")["master_port"] == str(first.port)

    script = ("EVAL", "return redis.call('CLUSTER', 'NODES')", 0)
    for request in (script, *(("CLUSTER", report) for report in ("SLOTS", "SHARDS", "NODES"))):
        assert not any(inside in repr(wire(*request)) for inside in ("127.0.0.1", "inside.example"))
    assert b"inside.example" in replica(*script)


@pytest.mark.redis
def test_stock_clients_follow_a_slot_that_moves(outside):
    source, target = nodes = outside.cluster(2)
    client, waiter = outside.client(source), outside.wire(source)
    cli = ("-c", "-h", HOST, "-p", outside.ports[source])
    client.set(FIRST_KEY, "moved")
    waiter.send("BLPOP", b"{%b}list" % FIRST_KEY, 0)
    wait_until(lambda: source.info("clients")["blocked_clients"] == "1", "the client to block")

    target("CLUSTER", "SETSLOT", 0, "IMPORTING", node_id(source))
    source("CLUSTER", "SETSLOT", 0, "MIGRATING", node_id(target))
    source("MIGRATE", "127.0.0.1", target.port, FIRST_KEY, 0, 60_000)
    assert outside.wire(source).ask("GET", FIRST_KEY) == ReplyError(f"ASK 0 {outside.place(target)}")
    assert source.wire.ask("GET", FIRST_KEY) == ReplyError(f"ASK 0 {target.address}")
    assert client.get(FIRST_KEY) == b"moved"
    assert redis_cli(*cli, "GET", FIRST_KEY.decode()).split()[-1] == "moved"

    for node in (target, source):
        node("CLUSTER", "SETSLOT", 0, "NODE", node_id(target))
    assert waiter.read().message.endswith(f" 0 {outside.place(target)}")
    assert client.get(FIRST_KEY) == b"moved"
    assert redis_cli(*cli, "GET", FIRST_KEY.decode()).split()[-1] == "moved"
    assert target.info("commandstats")["cmdstat_get"].startswith("calls=4,")
    assert places_of(client) == set(map(outside.place, nodes))
    assert "All 16384 slots covered" in redis_cli("--cluster", "check", outside.place(source))


def test_a_stock_client_follows_a_failover_and_the_old_primary_returns_at_its_address(outside):
    primary, voter, _, replica = nodes = outside.cluster(3, 1)
    client = outside.client(voter)
    write_safely(primary, FIRST_KEY, "kept")
    primary.stop()
    wait_promoted(replica)
    wait_until(lambda: outside.place(replica) in str(outside.wire(voter).ask("GET", FIRST_KEY)), "the news")
    assert client.get(FIRST_KEY) == b"kept"
    primary.start()
    outside.wait_known(nodes)
    assert places_of(client) <= set(map(outside.place, nodes))


def test_a_stock_client_follows_a_changed_address(outside):
    first, last = nodes = outside.cluster(2)
    old = outside.expose(last)
    outside.wait_known(nodes)
    client = outside.client(first)
    client.set(LAST_KEY, "kept")
    outside.expose(last)
    outside.wait_known(nodes)
    old.stop()
    assert client.get(LAST_KEY) == b"kept"
    assert places_of(client) == set(map(outside.place, nodes))


def test_a_restarted_node_knows_every_address_before_it_hears_from_anyone(outside):
    first, last = nodes = outside.cluster(2)
    first("CLUSTER", "SAVECONFIG")
    before = known_to(first)
    last.kill()
    first.restart(signal.SIGKILL)
    assert known_to(first) == before
    assert first("CONFIG", "GET", ANNOUNCE)[1] == f"{HOST} {outside.ports[first]}".encode()

    last.options["cluster_announce_external"] = (HOST, outside.forward(last).port)
    last.start()
    outside.wait_known(nodes)

    del first.options["external_port"], outside.ports[first]
    first.restart()
    outside.wait_known(nodes)


def test_a_member_with_no_external_address_is_never_named_by_its_inside_one(outside):
    first, last, replica = nodes = outside.cluster(2, 1)
    write_safely(first, FIRST_KEY, "served")
    outside.hide(last)
    outside.hide(replica)
    outside.wait_known(nodes)
    wire = outside.wire(first)
    assert wire("GET", FIRST_KEY) == b"served"
    assert wire.ask("GET", LAST_KEY) == NO_WAY_IN
    assert in_slots(wire) == in_shards(wire) == {outside.place(first)}
    assert view_of(wire)[node_id(last)][:2] == (":0@0", {"master", "noaddr"})
    assert view_of(first)[node_id(last)].flags == {"master"}


def test_a_tls_client_checks_each_node_s_name(outside, tmp_path):
    authority = Authority(tmp_path / "authority")
    options = authority.server_options() | {"tls_auth_clients": "no"}
    first, last = nodes = outside.cluster(2, **options)
    for node in nodes:
        node("CONFIG", "SET", "tls-port", free_port())
    client = outside.client(first, ssl=True, ssl_ca_certs=str(authority.certificate), ssl_check_hostname=True)
    assert client.set(FIRST_KEY, 1)
    assert client.set(LAST_KEY, 1)
    wire = outside.wire(last, host=HOST, tls=authority.client_context())
    assert places_of(client) == in_shards(wire, b"tls-port") == set(map(outside.place, nodes))
    with pytest.raises(OSError):  # noqa: PT011 (a reset or an end of file)
        outside.wire(first)("PING")


def test_an_outsider_is_not_local_even_from_loopback(outside):
    node = outside.launch(cluster_enabled=False, protected_mode=True, enable_debug_command="local")
    outside.forward(node.wait_ready())
    assert "external-port serves nobody" in outside.wire(node).read().message
    node("CONFIG", "SET", "requirepass", "secret")
    wire = outside.wire(node)
    assert wire.ask("GET", "key").message.startswith("NOAUTH")
    wire("AUTH", "secret")
    assert "DEBUG command not allowed" in wire.ask("DEBUG", "SLEEP", 0).message
    assert node("DEBUG", "SLEEP", 0) == "OK"


def test_bad_values_are_refused_and_good_ones_are_rewritten(servers, tmp_path):
    (config := tmp_path / "redis.conf").touch()
    node = servers.start(config=config, **OPTIONS)
    node("CONFIG", "SET", ANNOUNCE, "2001:db8::1 6379", "external-port", port := free_port())
    refusals = {
        "a host and a port": ("a.example", "a.example:1", "a 1 2"),
        "an IP address without brackets, or a host name": ("a,b 1", "a\r\nb 1", "a@b 1", "[::1] 1", "é 1"),
        "at most 255 characters": ("x" * 256 + " 1",),
        "between 1 and 65535": ("a 0", "a 65536", "a b", "a 1\n"),
    }
    for reason, values in refusals.items():
        for value in values:
            assert reason in node.wire.ask("CONFIG", "SET", ANNOUNCE, value).message
    assert "Could not listen" in node.wire.ask("CONFIG", "SET", "external-port", node.port).message
    node("CONFIG", "REWRITE")
    assert f"{ANNOUNCE} 2001:db8::1 6379\n" in config.read_text()
    node.restart()
    with Wire(port) as wire:
        assert wire.read().message.startswith("DENIED")
    assert known_to(node) == {node_id(node): "host=2001:db8::1,port=6379"}


@pytest.mark.parametrize(
    "engine", ["redis", RELEASED, *(pytest.param(peer, marks=pytest.mark.peers) for peer in PEERS)]
)
def test_another_engine_is_a_member_and_starts_from_such_a_node_s_file(servers, outside, engine):
    first, second = outside.launch(), outside.launch()
    other = servers.start(engine, **OPTIONS | {"cluster_node_timeout": 5000})
    for node in (first, second):
        outside.expose(node.wait_ready())
    form(nodes := [first, second, other])
    outside.expose(second)
    outside.wait_known([first, second])
    assert outside.wire(first).ask("GET", LAST_KEY) == NO_WAY_IN
    assert first.wire.ask("GET", LAST_KEY) == ReplyError(f"MOVED 16383 {other.address}")
    assert in_nodes(other) == {node.address for node in nodes}
    assert not any(word in other.log.lower() for word in ("unknown", "invalid", "closing a bus link"))

    second.stop()
    assert "slotkeeperExternal" in (second.folder / "nodes.conf").read_text()
    del second.options["external_port"], outside.ports[second]
    second.engine = engine
    second.start()
    wait_acquainted(nodes)
    wait_agreed(nodes)
    outside.wait_known([first])
