"""Files and payloads pass both ways between Slotkeeper and Redis."""

import shutil
import signal
import subprocess

import pytest

from tests.persistence.datasets import STORED, describe, describe_key, fill, rewrite, wait_for_rewrite
from tests.support.waiting import wait_until

BOTH_WAYS = pytest.mark.parametrize(("writer", "reader"), [("slotkeeper", "redis"), ("redis", "slotkeeper")])


@BOTH_WAYS
@pytest.mark.parametrize("options", [{}, {"rdbcompression": False, "maxmemory_policy": "allkeys-lru"}])
def test_a_snapshot(servers, writer, reader, options):
    source = servers.start(writer, **options)
    fill(source)
    expected = describe(source)
    source("SAVE")
    source.stop()
    subprocess.run(["redis-check-rdb", source.folder / "dump.rdb"], check=True, capture_output=True)
    assert describe(servers.start(reader, folder=source.folder)) == expected


@BOTH_WAYS
@pytest.mark.parametrize("base", ["empty", "rdb", "commands"])
def test_an_append_only_folder(servers, writer, reader, base):
    source = servers.start(writer, appendonly=True, aof_use_rdb_preamble=base != "commands")
    source("CONFIG", "SET", "aof-timestamp-enabled", "yes")
    fill(source)
    if base != "empty":
        rewrite(source)
    source.wire.pipeline([("MULTI",), ("INCR", "after"), ("SPOP", "set-large"), ("EXEC",)])
    source("EXPIRE", "after", 10_000)
    source.stop()
    manifest = source.folder / "appendonlydir" / "appendonly.aof.manifest"
    subprocess.run(["redis-check-aof", manifest], check=True, capture_output=True)
    # Replaying loses a group's read counter in Redis too, so both sides are described after a start.
    expected = describe(source.start())
    assert source("GET", "after") == b"1"
    source.stop()
    assert describe(servers.start(reader, folder=source.folder, appendonly=True)) == expected


@BOTH_WAYS
def test_dump_payloads(servers, writer, reader):
    source, target = servers.start_many([writer, reader])
    fill(source)
    for key in source("KEYS", "*"):
        target("RESTORE", key, max(source("PEXPIRETIME", key), 0), source("DUMP", key), "ABSTTL")
        assert describe_key(target, key) == describe_key(source, key), key


@BOTH_WAYS
def test_a_full_sync_which_the_replica_keeps_on_disk(servers, writer, reader):
    primary, replica = servers.start_many([writer, reader], appendonly=True, repl_diskless_sync_delay=0)
    fill(primary)
    replica("SET", "stale", 1)
    replica("REPLICAOF", "127.0.0.1", primary.port)
    wait_until(lambda: replica.info("replication")["master_link_status"] == "up", "the full sync")
    primary("SET", "after", 1)
    assert primary("WAIT", 1, 50_000) == 1
    assert describe(replica) == describe(primary)
    wait_for_rewrite(replica)
    replica.restart(signal.SIGKILL if reader == "slotkeeper" else signal.SIGTERM)
    assert describe(replica) == describe(primary)


@pytest.mark.redis
def test_the_same_commands_give_the_same_digest(servers):
    ours, theirs = servers.start_many(["slotkeeper", "redis"])
    assert ours("DEBUG", "DIGEST") == theirs("DEBUG", "DIGEST") == "0" * 40
    fill(ours, large=300)
    fill(theirs, large=300)
    assert ours("DEBUG", "DIGEST") == theirs("DEBUG", "DIGEST") != "0" * 40


@pytest.mark.redis
def test_a_list_with_plain_nodes(servers):
    ours, theirs = servers.start_many(["slotkeeper", "redis"])
    theirs("DEBUG", "QUICKLIST-PACKED-THRESHOLD", 100)
    theirs("RPUSH", "list", "a", "b" * 500, "c")
    ours("RESTORE", "list", 0, theirs("DUMP", "list"))
    assert ours("LRANGE", "list", 0, -1) == [b"a", b"b" * 500, b"c"]


@pytest.mark.parametrize("release", sorted(path.name for path in STORED.glob("[0-9]*")))
@pytest.mark.parametrize("appendonly", [False, True])
def test_files_that_a_release_wrote_still_load(servers, tmp_path, release, appendonly):
    folder = shutil.copytree(STORED / release, tmp_path / "data")
    if appendonly:
        (folder / "dump.rdb").unlink()
    node = servers.start(folder=folder, appendonly=appendonly)
    assert node("DEBUG", "DIGEST") == (folder / "digest.txt").read_text().strip()
    assert node("FCALL", "hello", 0) == b"hello"
    assert node("XPENDING", "stream-small", "workers")[0] == 5


@pytest.mark.parametrize("engine", ["slotkeeper", "redis"])
def test_a_stream_whose_stored_length_is_wrong_loads_with_all_its_entries(servers, engine):
    node = servers.start(engine, rdbchecksum="no", rdbcompression="no")
    entries = [[b"%d-0" % number, [b"field", b"value"]] for number in (7, 8, 9)]
    for entry_id, fields in entries:
        node("XADD", "stream", entry_id, *fields)
    node("SAVE")
    node.kill()
    snapshot = node.folder / "dump.rdb"
    # The listpack's end, the length, and the last ID.
    before, found, after = snapshot.read_bytes().partition(b"\xff\x03\x09\x00")
    assert found
    snapshot.write_bytes(before + b"\xff\x05\x09\x00" + after)
    node.start()
    assert node("XRANGE", "stream", "-", "+") == entries
    assert engine == "redis" or "stored with the length 5 but has 3 entries" in node.log
