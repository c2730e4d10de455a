"""The bus of a real node: who may speak on it, and what happens when they speak nonsense."""

import signal
import socket
from contextlib import suppress

from slotkeeper_node.cluster import codec
from slotkeeper_node.cluster.messages import Address, Header, Meet, Message, Ping, Pong, Publish
from tests.cluster.support import (
    OPTIONS,
    cluster_info,
    key_in,
    meet,
    node_id,
    start_cluster,
    view_of,
    wait_acquainted,
    wait_agreed,
    wait_synced,
)
from tests.support.ports import BUS_OFFSET, free_port
from tests.support.waiting import wait_until

STRANGER = Header("e" * 40, Address("127.0.0.1", 0, 0), 1, None, 0, 0, 0, 0, False, None)
PING = codec.encode(Message(STRANGER, Ping([])))


def exchange(node, data):
    """What the node sends back, up to one packet. Only a hang-up or a packet ends the wait."""
    received = b""
    with socket.create_connection(("127.0.0.1", node.port + BUS_OFFSET), timeout=20) as link:
        with suppress(ConnectionError):
            link.sendall(data)
            while chunk := link.recv(65536):
                received += chunk
                if len(received) >= codec.HEADER_SIZE and len(received) == codec.packet_length(received):
                    break
        return received


def link_times(node):
    return sorted((link[1], link[3], link[5]) for link in node("CLUSTER", "LINKS"))


def assert_publications_flow(sender, receiver):
    with receiver.connect() as subscriber:
        subscriber("SUBSCRIBE", "news")
        sender("PUBLISH", "news", "still linked")
        assert subscriber.read()[2] == b"still linked"


def test_a_malformed_packet_closes_its_own_link_alone(servers):
    node, peer = start_cluster(servers, 2)
    wait_until(lambda: len(link_times(node)) == 2)
    before = link_times(node)
    too_long = PING[:4] + (2**29).to_bytes(4) + PING[8:]
    for nonsense in (
        b"GET / HTTP/1.1\r\n\r\n",
        too_long,
        PING.replace(b"e" * 40, b"e\n" * 20),
        PING[:14] + b"\1" + PING[15:],
    ):
        assert exchange(node, nonsense) == b""
    assert isinstance(codec.decode(exchange(node, PING)).body, Pong)
    assert link_times(node) == before
    assert_publications_flow(peer, node)


def test_only_a_peer_that_knows_the_secret_is_heard(servers):
    node, _ = start_cluster(servers, 2, cluster_secret="sesame")
    assert len(exchange(node, codec.encode(Message(STRANGER, Meet([]))))) < codec.HEADER_SIZE
    guesser = servers.start(cluster_secret="barley", **OPTIONS)
    meet(guesser, node)
    wait_until(lambda: int(cluster_info(guesser).get("cluster_stats_messages_meet_sent", 0)) > 1)
    assert len(view_of(node)) == 2
    assert "sesame" not in node.log

    guesser("CONFIG", "SET", "cluster-secret", "sesame")
    wait_acquainted([node, guesser])


def test_the_secret_is_set_rotated_and_removed_on_a_live_cluster(servers):
    nodes = start_cluster(servers, 2)

    def set_everywhere(secrets):
        for node in nodes:
            node("CONFIG", "SET", "cluster-secret", secrets)

    set_everywhere("old")
    wait_until(lambda: all(len(link_times(node)) == 2 for node in nodes))
    before = link_times(nodes[0])
    for secrets in ("old new", "new old", "new"):
        set_everywhere(secrets)
        assert_publications_flow(*nodes)
        assert_publications_flow(*nodes[::-1])
    assert link_times(nodes[0]) == before

    set_everywhere("")
    assert exchange(nodes[0], PING)
    wait_acquainted(nodes)


def test_heartbeats_overtake_a_backlog_of_publications(servers):
    node = servers.start(**OPTIONS)
    with socket.create_server(("127.0.0.1", free_port())) as listener:
        port = listener.getsockname()[1]
        node("CLUSTER", "MEET", "127.0.0.1", port, port)
        link, _ = listener.accept()
    with link, link.makefile("rb") as stream:
        link.sendall(codec.encode(Message(STRANGER, Pong([]))))
        wait_until(lambda: STRANGER.sender in view_of(node))
        for _ in range(100):
            node("PUBLISH", "news", b"x" * 1_000_000)
        node("CONFIG", "SET", "cluster-announce-hostname", "overtaker")
        publications = 0
        while True:
            prefix = stream.read(codec.PREFIX_SIZE)
            body = codec.decode(prefix + stream.read(codec.packet_length(prefix) - len(prefix))).body
            publications += isinstance(body, Publish)
            if isinstance(body, Pong) and body.hostname == "overtaker":
                break
    # What the kernel had already taken cannot be overtaken.
    assert publications < 50


def test_a_link_that_is_not_read_is_closed_at_its_limit(servers):
    sender, receiver = start_cluster(servers, 2, cluster_link_sendbuf_limit="1mb")
    receiver.process.send_signal(signal.SIGSTOP)
    for _ in range(100):
        sender("PUBLISH", "news", b"x" * 500_000)
    assert cluster_info(sender)["total_cluster_links_buffer_limit_exceeded"] != "0"
    receiver.process.send_signal(signal.SIGCONT)
    wait_acquainted([sender, receiver])


def test_a_dead_primary_s_address_goes_to_another_cluster(servers):
    primary, replica = start_cluster(servers, 1, 1)
    [foreigner] = start_cluster(servers, 1)
    primary("SET", key_in(0), "ours")
    primary("WAIT", 1, 0)
    foreigner("MSET", "{x}1", "theirs", "{x}2", "theirs")
    foreigner("SAVE")
    primary_id = node_id(primary)
    primary.kill()
    foreigner.stop()
    foreigner.port = foreigner.options["port"] = primary.port
    foreigner.start()
    wait_until(lambda: "noaddr" in view_of(replica)[primary_id].flags)
    assert (len(view_of(replica)), len(view_of(foreigner))) == (2, 1)
    assert replica("KEYS", "*") == [key_in(0)]


def test_two_members_swap_addresses(servers):
    nodes = start_cluster(servers, 2)
    for node in nodes:
        node.kill()
    for node, port in zip(nodes, [node.port for node in nodes][::-1], strict=True):
        node.port = node.options["port"] = port
        node.start()
    wait_agreed(nodes)
    assert view_of(nodes[0])[node_id(nodes[1])].address.startswith(nodes[1].address)


def test_ipv6_and_a_bus_port_of_its_own(servers):
    ports = [free_port(), free_port()]
    nodes = [servers.start(bind=["127.0.0.1", "::1"], cluster_port=port, **OPTIONS) for port in ports]
    nodes[0]("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
    nodes[1]("CLUSTER", "MEET", "0:0::1", nodes[0].port, ports[0])
    wait_acquainted(nodes)
    nodes[1]("CLUSTER", "REPLICATE", node_id(nodes[0]))
    wait_synced(nodes[1])
    assert view_of(nodes[0])[node_id(nodes[1])].address == f"::1:{nodes[1].port}@{ports[1]}"
    assert nodes[1].wire.ask("GET", key_in(0)).message == f"MOVED 0 ::1:{nodes[0].port}"
