"""SAVE, BGSAVE, save points, shutdown, and starting from a snapshot."""

import os
import resource
import signal
import socket
from pathlib import Path

import pytest

from slotkeeper_node.persistence.body import Body
from slotkeeper_node.persistence.writer import Writer
from slotkeeper_node.store.hash import Hash
from slotkeeper_node.store.list import List
from slotkeeper_node.store.set import Set
from slotkeeper_node.store.sorted_set import SortedSet
from slotkeeper_node.store.store import Store
from tests.persistence.datasets import describe, files_in, fill, limit_file_size, wait_for_info
from tests.support.servers import ENGINES
from tests.support.waiting import wait_until
from tests.support.wire import ReplyError

RARELY = [3600, 1]
A_MINUTE = 60_000_000


def snapshot_process(server):
    pid = server.process.pid
    return int(Path(f"/proc/{pid}/task/{pid}/children").read_text())


def test_a_shutdown_saves_only_when_asked_to(servers):
    node = servers.start(save=RARELY)
    fill(node, large=300)
    expected = describe(node)
    assert describe(node.restart()) == expected
    assert node.info()["rdb_changes_since_last_save"] == "0"
    node("SET", "unsaved", 1)
    node.wire.send("SHUTDOWN", "NOSAVE")
    assert node.wait_exit() == 0
    assert describe(node.start()) == expected
    assert node("DEBUG", "RELOAD") == "OK"
    assert describe(node) == expected


def test_a_background_save_holds_the_moment_of_its_start(servers):
    node = servers.start(rdb_key_save_delay=100_000)
    node("MSET", "a", 1, "b", 1)
    replies = node.wire.pipeline([("BGSAVE",), ("MSET", "a", 2, "b", 2), ("BGSAVE",), ("SAVE",)])
    assert replies == [
        "Background saving started",
        "OK",
        *[ReplyError("ERR Background save already in progress")] * 2,
    ]
    wait_for_info(
        node, rdb_bgsave_in_progress="0", rdb_last_bgsave_status="ok", rdb_changes_since_last_save="2"
    )
    assert node.restart(signal.SIGKILL)("MGET", "a", "b") == [b"1", b"1"]


def test_a_save_point_reaches_the_disk(servers):
    node = servers.start(save=[1, 2])
    node("MSET", "a", 1, "b", 1)
    wait_for_info(node, rdb_changes_since_last_save="0")
    assert node.restart(signal.SIGKILL)("DBSIZE") == 2


@pytest.mark.parametrize("engine", ENGINES)
def test_flushall_is_on_the_disk_when_it_answers(servers, engine):
    node = servers.start(engine, save=RARELY)
    for flush in (
        [("FLUSHALL",)],
        [("FLUSHALL", "ASYNC")],
        [("MULTI",), ("FLUSHALL",), ("EXEC",)],
        [("EVAL", "return redis.call('FLUSHALL')", 0)],
    ):
        node("SET", "a", 1)
        node("SAVE")
        node.wire.pipeline(flush)
        assert node.restart(signal.SIGKILL)("DBSIZE") == 0, flush


def test_a_save_that_flushall_overtakes_still_writes_a_file(servers):
    node = servers.start(rdb_key_save_delay=A_MINUTE)
    node("SET", "a", 1)
    saver = node.connect()
    saver.send("SAVE")
    wait_for_info(node, rdb_bgsave_in_progress="1")
    node("FLUSHALL")
    assert saver.read() == "OK"
    assert (node.folder / "dump.rdb").exists()


def test_a_save_inside_a_transaction_waits_for_its_end(servers):
    node = servers.start()
    replies = node.wire.pipeline([("MULTI",), ("SET", "a", 1), ("BGSAVE",), ("SET", "b", 1), ("EXEC",)])
    assert replies[-1] == ["OK", "Background saving scheduled", "OK"]
    wait_for_info(node, rdb_changes_since_last_save="0")
    assert node.restart(signal.SIGKILL)("DBSIZE") == 2


def test_the_snapshot_process_holds_no_socket_and_its_file_is_cleared_up(servers):
    node = servers.start(rdb_key_save_delay=A_MINUTE)
    node("SET", "a", 1)
    with socket.create_connection(("127.0.0.1", node.port), timeout=30) as bystander:
        bystander.sendall(b"PING\r\n")
        assert bystander.recv(100) == b"+PONG\r\n"
        node("BGSAVE")
        child = snapshot_process(node)
        node.kill()
        try:
            assert bystander.recv(100) == b""
        finally:
            os.kill(child, signal.SIGKILL)
    assert len(files_in(node.folder)) == 1
    wait_until(lambda: not Path(f"/proc/{child}/fd/0").exists())
    node.start()
    wait_until(lambda: not list(node.folder.glob("temp-*")))


def test_failing_snapshots_stop_writes_and_shutdown_until_one_succeeds(servers):
    node = servers.start(save=RARELY)
    node("SET", "noise", os.urandom(200_000))
    limit_file_size(node, 100_000)
    assert "File too large" in node.wire.ask("SAVE").message
    assert node.wire.ask("SET", "a", 1).message.startswith("MISCONF Redis is configured to save RDB")
    assert node("STRLEN", "noise") == 200_000
    assert "Errors trying to SHUTDOWN" in node.wire.ask("SHUTDOWN").message
    node("CONFIG", "SET", "stop-writes-on-bgsave-error", "no")
    node("SET", "a", 1)
    node("CONFIG", "SET", "stop-writes-on-bgsave-error", "yes")
    limit_file_size(node, resource.RLIM_INFINITY)
    wait_for_info(node, rdb_last_bgsave_status="ok")
    node("SET", "b", 1)
    assert list(files_in(node.folder)) == ["dump.rdb"]
    assert node.restart()("DBSIZE") == 3


def test_a_killed_snapshot_process_leaves_the_old_file(servers):
    node = servers.start()
    node("SET", "a", 1)
    node("SAVE")
    before = files_in(node.folder)
    node.wire.pipeline([("CONFIG", "SET", "rdb-key-save-delay", A_MINUTE), ("BGSAVE",)])
    os.kill(snapshot_process(node), signal.SIGTERM)
    wait_for_info(node, rdb_bgsave_in_progress="0", rdb_last_bgsave_status="err")
    wait_until(lambda: files_in(node.folder) == before, ignoring=FileNotFoundError)


def test_a_loading_node_says_so_and_a_shutdown_then_saves_nothing(servers):
    node = servers.start(save=RARELY)
    node("DEBUG", "POPULATE", 100_000)
    node.stop()
    before = files_in(node.folder)
    node.options["key_load_delay"] = 2000
    wire = wait_until(node.launch().connect, ignoring=OSError)
    assert (
        wire.ask("GET", "key:1")
        == wire.ask("PING")
        == ReplyError("LOADING Redis is loading the dataset in memory")
    )
    assert wire.info()["loading"] == "1"
    assert wire.info()["loading_total_bytes"] == str(len(before["dump.rdb"]))
    assert node.stop() == 0
    assert files_in(node.folder) == before


@pytest.mark.parametrize(("policy", "option"), [("allkeys-lfu", "FREQ"), ("allkeys-lru", "IDLETIME")])
def test_records_of_use_survive_a_reload(servers, policy, option):
    node = servers.start(maxmemory_policy=policy, lfu_decay_time=0)
    node("SET", "model", 1)
    node("RESTORE", "key", 0, node("DUMP", "model"), option, 100)
    node("DEBUG", "RELOAD")
    assert 100 <= node("OBJECT", option, "key") < 200


def test_a_key_that_expired_while_the_node_was_down_is_gone(servers):
    node = servers.start()
    node("DEBUG", "SET-ACTIVE-EXPIRE", 0)
    node.wire.pipeline([("SET", "brief", 1, "PX", 1), ("SET", "lasting", 1, "EX", 1000), ("SAVE",)])
    assert node.restart()("KEYS", "*") == [b"lasting"]
    wait_until(lambda: node("DBSIZE") == 1)


def test_saving_collections_writes_to_none_of_their_pages():
    """A reference to a value would change its count, and a forked process would then copy its page."""
    database = Store(1, by_slot=False).databases[0]
    values = {
        b"list": List([b"a"]),
        b"set": Set([b"a"]),
        b"hash": Hash([b"a", b"b"]),
        b"zset": SortedSet([(b"a", 1)]),
    }
    for key, value in values.items():
        database.set(key, value)
    seen = {}

    def note(_writer, value, key):
        seen[key] = id(value), len(value)

    Body(Writer(len), [database], note, with_use=False).write_rest(None)
    for key, value in values.items():
        address, length = seen[key]
        assert address != id(value)
        assert length == 1


@pytest.mark.parametrize("engine", ENGINES)
def test_a_reload_can_merge_the_file_into_the_data(servers, engine):
    server, members = servers.start(engine), [f"member{number}" for number in range(5000)]
    server.wire.pipeline([("SADD", "large", *members), ("SET", "both", "saved", "EX", 1000), ("SAVE",)])
    server.wire.pipeline([("FLUSHALL",), ("MSET", "both", "live", "only-live", 1)])
    assert server("DEBUG", "RELOAD", "NOSAVE", "NOFLUSH", "MERGE") == "OK"
    wait_for_info(server, lazyfree_pending_objects="0")
    assert server("MGET", "both", "only-live") == [b"saved", b"1"]
    assert server("TTL", "both") > 0
    assert len(server("SMEMBERS", "large")) == 5000


def test_a_reload_that_would_overwrite_without_merge_changes_nothing(servers):
    node = servers.start()
    node.wire.pipeline([("MSET", "a", 1, "b", 1), ("SAVE",), ("DEL", "a"), ("SET", "b", 2)])
    assert "exists already" in node.wire.ask("DEBUG", "RELOAD", "NOSAVE", "NOFLUSH").message
    assert node("MGET", "a", "b") == [None, b"2"]
