"""A replica whose primary misbehaves keeps its data and tries again."""

import socket

import pytest

from slotkeeper_node.protocol.requests import RequestParser
from tests.support.ports import free_port
from tests.support.waiting import wait_until
from tests.support.wire import encode

STREAM_ID = b"a" * 40
FULL = b"+FULLRESYNC %b 100\r\n" % STREAM_ID
# A checksum of zero is not checked.
SNAPSHOT = b"REDIS0010\xfe\x00\x00\x03new\x01x\xff" + bytes(8)
COUNTED = b"$%d\r\n%b" % (len(SNAPSHOT), SNAPSHOT)


class ScriptedPrimary:
    def __init__(self):
        self.port = free_port()
        self.listener = socket.create_server(("127.0.0.1", self.port))
        self.listener.settimeout(60)
        self.links = []

    def accept(self):
        """Takes a replica through the handshake. Returns the link and its PSYNC's arguments."""
        link, _ = self.listener.accept()
        self.links.append(link)
        link.settimeout(60)
        parser = RequestParser()
        while data := link.recv(4096):
            parser.feed(data)
            while request := parser.next_request():
                if request[0] == b"PSYNC":
                    return link, request[1:]
                link.sendall(b"+OK\r\n")
        return self.accept()


@pytest.fixture
def primary():
    scripted = ScriptedPrimary()
    yield scripted
    for each in (scripted.listener, *scripted.links):
        each.close()


@pytest.fixture
def replica(node, primary):
    node("REPLICAOF", "NO", "ONE")
    node("FLUSHALL")
    node("SET", "old", "x")
    node("REPLICAOF", "127.0.0.1", primary.port)
    yield node
    node("REPLICAOF", "NO", "ONE")


@pytest.mark.parametrize(
    "answer",
    [
        b"-LOADING not yet\r\n",
        b"nonsense\r\n",
        b"+FULLRESYNC short 1\r\n",
        b"+" + b"x" * 100_000,
        FULL + b"$-5\r\n",
        FULL + COUNTED[:-4],
        FULL + COUNTED[:-1] + b"\x01",
        FULL + COUNTED.replace(b"0010", b"0099"),
        FULL + b"$EOF:%b\r\n%b" % (STREAM_ID, SNAPSHOT),
        FULL + b"$%d\r\n%b" % (2**60, SNAPSHOT),
    ],
    ids=lambda answer: str(len(answer)),
)
def test_the_data_outlives_a_bad_sync(primary, replica, answer):
    link, _ = primary.accept()
    link.sendall(answer)
    link.close()
    link, _ = primary.accept()
    assert replica("KEYS", "*") == [b"old"]
    link.sendall(b"\n\n" + FULL + b"\n" + COUNTED)
    wait_until(lambda: replica("KEYS", "*") == [b"new"], "the good snapshot")


def test_the_old_data_is_served_while_info_shows_a_snapshot_arriving(primary, replica):
    link, _ = primary.accept()
    link.sendall(FULL + COUNTED[:-4])
    wait_until(lambda: replica.info("persistence")["async_loading"] == "1", "the load to begin")
    assert replica.info("persistence")["loading"] == "0"
    assert replica("GET", "old") == b"x"
    link.close()
    wait_until(lambda: replica.info("persistence")["async_loading"] == "0", "the load to be given up")


def test_a_transaction_cut_short_is_neither_applied_nor_counted(primary, replica):
    link, _ = primary.accept()
    whole = encode("SET", "whole", 1)
    link.sendall(FULL + COUNTED + whole + encode("MULTI") + encode("SET", "half", 1))
    wait_until(lambda: replica("EXISTS", "whole"), "the stream")
    link.close()
    assert primary.accept()[1] == [STREAM_ID, b"%d" % (100 + len(whole) + 1)]
    assert not replica("EXISTS", "half")


def test_a_silent_primary_is_given_up_after_the_timeout(servers, primary):
    replica = servers.start(replicaof=("127.0.0.1", primary.port))
    link, _ = primary.accept()
    link.sendall(FULL + COUNTED)
    wait_until(lambda: replica("EXISTS", "new"), "the snapshot")
    replica("CONFIG", "SET", "repl-timeout", 1)
    assert primary.accept()[1] == [STREAM_ID, b"101"]


def test_a_replica_can_be_told_to_stop_rather_than_diverge(servers, primary):
    replica = servers.new(propagation_error_behavior="panic", replicaof=("127.0.0.1", primary.port)).start()
    link, _ = primary.accept()
    link.sendall(FULL + COUNTED + encode("INCR", "new"))
    assert replica.wait_exit() == 1
    assert "INCR" in replica.log


@pytest.mark.parametrize(
    "write",
    [
        encode("XDELEX", "stream", "IDS", 1, "1-1"),
        encode("SET", "new", "y", "IFNE", "z"),
        encode("MULTI") + encode("SET", "new", "y", "IFNE", "z") + encode("EXEC"),
    ],
    ids=["command", "option", "transaction"],
)
def test_a_write_that_the_node_lacks_is_not_skipped_but_brings_a_full_sync(primary, replica, write):
    link, _ = primary.accept()
    whole = encode("SET", "before", 1)
    link.sendall(FULL + COUNTED + whole + write + encode("SET", "after", 1))
    stream_id, _ = primary.accept()[1]
    assert stream_id != STREAM_ID
    state = replica.info("replication")
    assert "uses what this node lacks" in state["master_link_problem"]
    assert int(state["slave_repl_offset"]) == 100 + len(whole)
    assert replica("MGET", "before", "after") == [b"1", None]


def test_info_says_why_a_sync_fails_until_one_succeeds(replica, primary):
    too_new = SNAPSHOT.replace(b"REDIS0010", b"VALKEY081")
    primary.accept()[0].sendall(FULL + b"$%d\r\n%b" % (len(too_new), too_new))
    link, _ = primary.accept()
    assert "RDB version 81 is too new" in replica.info("replication")["master_link_problem"]
    link.sendall(FULL + COUNTED)
    wait_until(lambda: replica.info("replication")["master_link_status"] == "up", "the sync")
    assert "master_link_problem" not in replica.info("replication")


@pytest.mark.parametrize("answer", [b"", b"-ERR PSYNC FAILOVER replid must match my replid.\r\n"])
def test_a_primary_does_not_lead_again_when_its_heir_may_have_taken_over(servers, primary, answer):
    old = servers.start()
    servers.start(replicaof=["127.0.0.1", old.port], replica_announce_port=primary.port)
    wait_until(lambda: old("ROLE")[2], "the replica to be online")
    old("FAILOVER")
    for reply in (b"", answer):
        link, request = primary.accept()
        assert request[-1] == b"FAILOVER"
        link.sendall(reply)
        link.close()
    assert len(primary.accept()[1]) == 2
    assert (old.info()["role"], old.info()["master_failover_state"]) == ("slave", "no-failover")


@pytest.mark.parametrize("deadline", [b"", b"\xfc\x01" + bytes(7)], ids=["lasting", "expired"])
def test_a_key_that_comes_twice_fails_a_sync_through_the_disk(servers, primary, deadline):
    def snapshot(last_key):
        value = b"\x4f\xa0" + b"v" * 4000
        first, *others = (b"\x00\x04%04d%b" % (key, value) for key in (*range(2000), last_key))
        # The same name in another database is another key.
        records = b"\xfe\x01%b\xfe\x00%b%b%b" % (first, deadline, first, b"".join(others))
        body = b"REDIS0010%b\xff%b" % (records, bytes(8))
        return FULL + b"$%d\r\n%b" % (len(body), body)

    replica = servers.start(maxmemory="4mb")
    replica("SET", "old", "x")
    replica("REPLICAOF", "127.0.0.1", primary.port)
    primary.accept()[0].sendall(snapshot(last_key=0))
    link, _ = primary.accept()
    assert "does not fit" in replica.log
    assert "a key appears twice" in replica.info("replication")["master_link_problem"]
    assert replica("KEYS", "*") == [b"old"]
    link.sendall(snapshot(last_key=2000))
    wait_until(lambda: replica.info("replication")["master_link_status"] == "up", "the good snapshot")
    assert replica("EXISTS", "old", "1999", "2000") == 2
