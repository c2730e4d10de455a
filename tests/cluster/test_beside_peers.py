"""Clusters in which Slotkeeper is a member beside Valkey 9 or Redis 8."""

import socket

import pytest

from slotkeeper_node.cluster import codec
from slotkeeper_node.cluster.messages import Address, Flag, Header, Message, Ping, Publish
from tests.cluster.support import (
    OPTIONS,
    Client,
    Writer,
    key_in,
    meet,
    node_id,
    start_cluster,
    view_of,
    wait_acquainted,
    wait_agreed,
    wait_promoted,
    wait_synced,
    write_safely,
)
from tests.fuzz.bus import lighten
from tests.support.peers import PEERS
from tests.support.ports import BUS_OFFSET
from tests.support.waiting import wait_until
from tests.support.wire import ReplyError

pytestmark = pytest.mark.peers
each_peer = pytest.mark.parametrize("peer", PEERS)

BRISK = {"cluster_node_timeout": 5000}


def open_slot(slot, source, target):
    target("CLUSTER", "SETSLOT", slot, "IMPORTING", node_id(source))
    source("CLUSTER", "SETSLOT", slot, "MIGRATING", node_id(target))


def finish_move(slot, source, target):
    if keys := source("CLUSTER", "GETKEYSINSLOT", slot, 10_000):
        source("MIGRATE", "127.0.0.1", target.port, "", 0, 30_000, "KEYS", *keys)
    for node in (target, source):
        node("CLUSTER", "SETSLOT", slot, "NODE", node_id(target))


def start_whole_move(peer, slot, source, target):
    if peer.startswith("valkey"):
        source("CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", slot, slot, "NODE", node_id(target))
    else:
        target("CLUSTER", "MIGRATION", "IMPORT", slot, slot)


def marks(node):
    return [word for word in view_of(node)[node_id(node)].slots if word.startswith("[")]


@each_peer
def test_a_node_joins_takes_a_slot_and_gives_it_back(servers, peer):
    old, _ = nodes = start_cluster(servers, [peer] * 2, **BRISK, cluster_allow_replica_migration=False)
    new = servers.start(**OPTIONS | BRISK, cluster_allow_replica_migration=False)
    nodes.append(new)
    meet(new, old)
    wait_acquainted(nodes)
    wait_agreed(nodes)
    old("HSET", key := key_in(7), "field", "value")
    with Writer(nodes):
        for source, target in ((old, new), (new, old)):
            open_slot(7, source, target)
            finish_move(7, source, target)
            wait_agreed(nodes)
            assert target("HGET", key, "field") == b"value"


@each_peer
def test_each_engine_replaces_the_other_with_votes_from_both(servers, peer):
    nodes = start_cluster(servers, [peer, peer, "slotkeeper"], ["slotkeeper"], cluster_node_timeout=2000)
    for number, (dying, heir) in enumerate([(nodes[0], nodes[3]), (nodes[3], nodes[0])]):
        write_safely(dying, key_in(number), "kept")
        dying.kill()
        wait_promoted(heir)
        assert Client(nodes)("GET", key_in(number)) == b"kept"
        wait_synced(dying.start())
        wait_agreed(nodes)
    assert nodes[3]("DBSIZE") == 2


@each_peer
def test_a_node_starts_from_the_folder_of_a_peer(servers, peer):
    nodes = old, other = start_cluster(servers, [peer] * 2, **BRISK, appendonly=True)
    old("SET", key := key_in(0), "kept")
    identity, shard_id = node_id(old), old("CLUSTER", "MYSHARDID")
    old.stop()
    old.engine = "slotkeeper"
    old.start()
    wait_agreed(nodes)
    assert (node_id(old), old("GET", key), old("CLUSTER", "MYSHARDID")) == (identity, b"kept", shard_id)
    for sender, receiver in (nodes, nodes[::-1]):
        listener = receiver.connect()
        listener("SUBSCRIBE", "news")
        sender("PUBLISH", "news", "text")
        assert listener.read() == [b"message", b"news", b"text"]

    # Valkey may send short headers until it hears that the node has changed.
    listener = old.connect()
    listener("SUBSCRIBE", "late")
    name, address = node_id(other), Address("", other.port, other.port + BUS_OFFSET)
    other.kill()
    header = Header(name, address, Flag.PRIMARY, None, 0, 0, 0, 0, True, None)
    early, late = (lighten(codec.encode(Message(header, Publish(b"late", text)))) for text in (b"1", b"2"))
    with socket.create_connection(("127.0.0.1", old.port + BUS_OFFSET)) as link:
        link.sendall(early + codec.encode(Message(header, Ping([]))) + late)
        assert listener.read() == [b"message", b"late", b"2"]


def test_the_heirs_of_valkey_primaries_finish_their_move(servers):
    nodes = source, target, *heirs = start_cluster(servers, ["valkey-9"] * 2, 2, **BRISK)
    source("SET", key := key_in(7), "moved")
    for slot in (5, 6, 7):
        open_slot(slot, source, target)
    finish_move(5, source, target)
    for node in (source, target):
        node("CLUSTER", "SETSLOT", 6, "STABLE")
        assert node("WAIT", 1, 60_000) == 1
    for heir in heirs:
        wait_until(lambda: "5" in view_of(heir)[node_id(target)].slots, "the move to be known")  # noqa: B023
        heir("CLUSTER", "FAILOVER")
        wait_promoted(heir)
    expected = [[f"[7->-{node_id(heirs[1])}]"], [f"[7-<-{node_id(heirs[0])}]"]]
    wait_until(lambda: list(map(marks, heirs)) == expected, "the heirs to take up the move")
    finish_move(7, *heirs)
    assert Client(nodes)("GET", key) == b"moved"
    assert not any("failed here" in heir.log for heir in heirs)


@each_peer
def test_replicas_follow_a_move_of_whole_slots(servers, peer):
    source, target, behind_source, behind_target = start_cluster(servers, [peer] * 2, 2, **BRISK)
    for slot in (7, 8):
        write_safely(source, key_in(slot), "value")
    start_whole_move(peer, 7, source, target)
    wait_until(lambda: behind_source("DBSIZE") == behind_target("DBSIZE") == 1, "the replicas to follow")
    if peer.startswith("valkey"):
        source("CLUSTER", "FLUSHSLOT", 8)
        wait_until(lambda: behind_source("DBSIZE") == 0, "the slot to be emptied")
    assert [node.info()["sync_full"] for node in (source, target)] == ["1", "1"]
    for words in (("TRIMSLOTS", "RANGES", 1, 7, 7), ("CLUSTER", "SYNCSLOTS", "ACK")):
        with pytest.raises(ReplyError):
            behind_target(*words)
    assert behind_target("DBSIZE") == 1


@each_peer
def test_an_heir_keeps_no_copy_from_an_unfinished_move_of_whole_slots(servers, peer):
    target, source, heir = start_cluster(servers, [peer] * 2, 1, **BRISK)
    tag = b"{%b}" % key_in(9000)
    source("MSET", *(word for number in range(500) for word in (b"%b%d" % (tag, number), "x" * 20_000)))
    source("CONFIG", "SET", "rdb-key-save-delay", 100_000)
    start_whole_move(peer, 9000, source, target)
    wait_until(lambda: heir("DBSIZE"), "the first copies")
    target.kill()
    heir("CLUSTER", "FAILOVER", "TAKEOVER")
    wait_until(lambda: heir("DBSIZE") == 0, "the copies to be dropped")
    assert (marks(heir), source("DBSIZE")) == ([], 500)
