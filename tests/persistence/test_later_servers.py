"""Files, payloads and streams of Redis 8 and Valkey 9, and what the node writes for them."""

import signal

import pytest

from tests.persistence.datasets import (
    FAR_FUTURE,
    LIBRARY,
    describe_for_any_server,
    describe_value,
    fill,
    rewrite,
)
from tests.replication.support import QUICK, follow, migrate, syncs, wait_in_step
from tests.support.peers import PEERS
from tests.support.waiting import wait_until
from tests.support.wire import ReplyError

pytestmark = pytest.mark.peers

FROM_PEERS = [(peer, "slotkeeper") for peer in PEERS]
DIRECTIONS = [*FROM_PEERS, ("slotkeeper", "redis-8"), ("slotkeeper", "slotkeeper")]
TIMED = {b"timed-small": 5, b"timed-large": 700}


def fill_with_deadlines(server):
    fill(server, large=600)
    for key, size in TIMED.items():
        server("HSET", key, *(word for field in range(size) for word in (field, f"value-{field}")))
        server.wire.pipeline(
            [("HPEXPIREAT", key, FAR_FUTURE + field * 977, "FIELDS", 1, field) for field in range(0, size, 2)]
        )
    server("PEXPIREAT", "timed-small", FAR_FUTURE)


def write_more(server):
    server("HSETEX", "fresh", "EX", 9000, "FIELDS", 4, "a", 1, "b", 2, "c", 3, "d", 4)
    server("HINCRBYFLOAT", "fresh", "a", 0.5)
    server("HINCRBY", "fresh", "a2", 5)
    server("HSETEX", "fresh", "FXX", "KEEPTTL", "FIELDS", 1, "b", 9)
    server("HGETEX", "fresh", "PERSIST", "FIELDS", 1, "c")
    server("HGETEX", "timed-large", "EX", 8000, "FIELDS", 2, 1, "absent")
    server("HGETDEL", "fresh", "FIELDS", 1, "d")
    server("HEXPIRE", "timed-small", 7000, "NX", "FIELDS", 2, 0, 1)
    server("HEXPIRE", "timed-large", 0, "FIELDS", 1, 2)
    server("RESTORE", "restored", 0, server("DUMP", "timed-small"))
    server("RESTORE", "restored-set", 0, server("DUMP", "set-small"))
    server("FUNCTION", "RESTORE", server("FUNCTION", "DUMP"), "FLUSH")


@pytest.mark.parametrize(("writer", "reader"), DIRECTIONS)
@pytest.mark.parametrize("file", ["snapshot", "log", "log of commands"])
def test_a_folder(servers, writer, reader, file):
    logged = file != "snapshot"
    source = servers.start(writer, appendonly=logged, aof_use_rdb_preamble=file == "log")
    fill_with_deadlines(source)
    if logged:
        rewrite(source)
    write_more(source)
    expected = describe_for_any_server(source)
    source("SAVE")
    source.stop()
    assert describe_for_any_server(servers.start(reader, folder=source.folder, appendonly=logged)) == expected


@pytest.mark.parametrize(("writer", "reader"), [("redis-7.4", "slotkeeper"), ("slotkeeper", "redis-7.4")])
def test_a_snapshot_of_version_12(servers, writer, reader):
    source = servers.start(writer)
    fill_with_deadlines(source)
    expected = describe_for_any_server(source)
    source("SAVE")
    source.stop()
    assert (source.folder / "dump.rdb").read_bytes().startswith(b"REDIS0012")
    assert describe_for_any_server(servers.start(reader, folder=source.folder)) == expected


def test_valkeys_libraries_and_users(servers, tmp_path):
    users = tmp_path / "users.acl"
    users.touch()
    source = servers.start("valkey-9", appendonly=True, aclfile=users)
    body = "server.register_function('ping', function() return server.call('PING') end)"
    source("FUNCTION", "LOAD", f"#!lua name=theirs\n{body}")
    source("ACL", "SETUSER", "app", "on", "nopass", "+get", "(+set ~a)")
    source("ACL", "SAVE")
    source.stop()
    node = servers.start(folder=source.folder, appendonly=True, aclfile=users)
    assert node("FCALL", "ping", 0) == node("EVAL", "return server.call('PING')", 0) == "PONG"
    assert node("ACL", "DRYRUN", "app", "SET", "a", 1) == "OK"


def test_a_library_that_does_not_load_here_is_not_left_out_of_a_log(servers):
    source = servers.start("valkey-9", appendonly=True)
    source("FUNCTION", "LOAD", LIBRARY)
    source.stop()
    log = next(source.folder.glob("appendonlydir/*.incr.aof"))
    log.write_bytes(log.read_bytes().replace(b"redis.register", b"other.register"))
    assert servers.new(folder=source.folder, appendonly=True).launch().wait_exit() == 1


def test_a_consumer_keeps_the_time_of_its_last_result(servers, db):
    source = servers.start("redis-8")
    source("XGROUP", "CREATE", "stream", "group", 0, "MKSTREAM")
    source("XGROUP", "CREATECONSUMER", "stream", "group", "never")
    db("RESTORE", "stream", 0, source("DUMP", "stream"))
    assert db("XINFO", "CONSUMERS", "stream", "group")[0][-2:] == [b"inactive", -1]


@pytest.mark.parametrize("peer", PEERS)
def test_the_snapshot_of_a_cluster_member(servers, peer):
    source = servers.start(peer, cluster_enabled=True, cluster_require_full_coverage=False)
    source("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
    wait_until(lambda: b"cluster_state:ok" in source("CLUSTER", "INFO"), "the cluster")
    source.wire.pipeline([("SET", number, number) for number in range(50)])
    source("SAVE")
    source.stop()
    assert servers.start(folder=source.folder)("MGET", *range(50)) == [b"%d" % n for n in range(50)]


@pytest.mark.parametrize(("writer", "reader"), DIRECTIONS)
def test_migrate(servers, writer, reader):
    source, target = servers.start_many([writer, reader])
    fill_with_deadlines(source)
    source("PERSIST", "timed-small")
    keys = [key for key in source("KEYS", "*") if source("TTL", key) == -1]
    expected = [describe_value(source, key) for key in keys]
    assert source(*migrate(target, *keys)) == "OK"
    assert [describe_value(target, key) for key in keys] == expected


@pytest.mark.parametrize(("writer", "reader"), [*DIRECTIONS, ("slotkeeper", "valkey-9")])
def test_a_full_sync_and_the_stream_after_it(servers, writer, reader):
    primary, replica = servers.start_many([writer, reader], appendonly=True, **QUICK)
    fill_with_deadlines(primary)
    follow(replica, primary)
    write_more(primary)
    wait_in_step(primary, replica)
    assert describe_for_any_server(replica) == describe_for_any_server(primary)
    assert syncs(primary) == (1, 0)
    if reader == "slotkeeper":
        replica.restart(signal.SIGKILL)
        assert describe_for_any_server(replica) == describe_for_any_server(primary)


@pytest.mark.parametrize(
    ("writes", "named"),
    [
        (["ARSET odd 0 x"], "an array"),
        (["VADD odd VALUES 2 1 1 a"], "vectorset, which belongs to a Redis module"),
        (["XADD odd IDMP producer one * a 1"], "idempotent producers"),
        (
            [
                "XGROUP CREATE odd g 0 MKSTREAM",
                "XADD odd 1-1 a 1",
                "XREADGROUP GROUP g c STREAMS odd >",
                "XNACK odd g FAIL IDS 1 1-1",
            ],
            "XNACK",
        ),
    ],
    ids=["array", "module", "producers", "released"],
)
def test_what_the_node_lacks_is_refused_by_name(servers, node, writes, named):
    source = servers.start("redis-8", appendonly=True)
    for write in writes:
        source(*write.split())
    with pytest.raises(ReplyError, match=named):
        node("RESTORE", "odd", 0, source("DUMP", "odd"))
    source("SAVE")
    source.stop()
    refusing = servers.new(folder=source.folder).launch()
    assert refusing.wait_exit() == 1
    assert "the key 'odd' in database 0 is" in refusing.log
    assert named in refusing.log
    assert servers.new(folder=source.folder, appendonly=True).launch().wait_exit() == 1
