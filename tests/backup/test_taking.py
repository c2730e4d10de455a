"""Taking a backup of a primary and its replica, and keeping some."""

import hashlib
import shutil
import signal
import subprocess

import pytest

from slotkeeper_operator.backup import BackupError, moment, retries
from slotkeeper_operator.backup.snapshot import Snapshot
from slotkeeper_operator.backup.store import Store, StoreError
from tests.backup.support import find, index_of, keys_in, standalone, take
from tests.persistence import datasets
from tests.support.servers import ENGINES
from tests.support.waiting import wait_until


def replica_of(servers, primary):
    primary("CONFIG", "SET", "repl-diskless-sync-delay", 0)
    replica = servers.start(primary.engine, replicaof=("127.0.0.1", primary.port))
    wait_until(lambda: primary("SET", "key", "value") and primary("WAIT", 1, 100), "the replica")
    return replica


def full_syncs(server):
    return int(server.info("stats")["sync_full"])


def names(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.fixture
def primary(node, db):
    db("SET", "key", "value")
    return node


@pytest.mark.redis
@pytest.mark.parametrize("engine", ENGINES)
def test_a_backup_is_an_index_and_files_that_stock_redis_reads(servers, tmp_path, engine):
    datasets.fill(source := servers.start(engine), large=300)
    backup = take(standalone(source), tmp_path / "store")
    assert names(backup) == ["index.json", "shard-0.rdb"]
    content = (backup / "shard-0.rdb").read_bytes()
    assert index_of(backup)["shards"] == [
        {
            "file": "shard-0.rdb",
            "slots": "0-16383",
            "keyCounts": {"0": source("DBSIZE"), "9": 1},
            "size": len(content),
            "sha256": hashlib.sha256(content).hexdigest(),
        }
    ]
    subprocess.run(["redis-check-rdb", backup / "shard-0.rdb"], check=True, capture_output=True)
    stock = servers.new("redis")
    (stock.folder / "dump.rdb").write_bytes(content)
    assert datasets.describe(stock.start())[:2] == datasets.describe(source)[:2]


@pytest.mark.parametrize("engine", ENGINES)
def test_a_replica_that_is_caught_up_gives_the_snapshot(servers, tmp_path, monkeypatch, engine):
    monkeypatch.setattr(moment, "_CATCHING_UP", 1000)
    replica = replica_of(servers, primary := servers.start(engine))
    before = full_syncs(primary)
    take(standalone(primary, replica), tmp_path / "store")
    assert full_syncs(primary) == before
    assert full_syncs(replica) > 0


def test_a_replica_that_is_behind_does_not(servers, tmp_path):
    replica = replica_of(servers, primary := servers.start())
    replica("CLIENT", "PAUSE", 600_000, "WRITE")
    primary("SET", "late", "value")
    backup = take(standalone(primary, replica), tmp_path / "store")
    assert sorted(keys_in((backup / "shard-0.rdb").read_bytes())) == [b"key", b"late"]


def test_a_pause_that_ends_early_is_noticed(primary, tmp_path, monkeypatch):
    start, late = Snapshot.start, ["late"]

    async def start_and_be_slow(snapshot):
        offset = await start(snapshot)
        if late:
            # It is answered only because the pause ends by itself.
            primary("SET", late.pop(), "value")
        return offset

    monkeypatch.setattr(Snapshot, "start", start_and_be_slow)
    backup = take(standalone(primary), tmp_path)
    assert b"late" in keys_in((backup / "shard-0.rdb").read_bytes())
    assert names(tmp_path) == [backup.name]


@pytest.mark.parametrize("engine", ENGINES)
def test_keys_that_expire_after_a_pause_has_ended_early_do_not_spoil_the_counts(
    servers, tmp_path, monkeypatch, engine
):
    (source := servers.start(engine, repl_diskless_sync_delay=0))("SET", "lasting", 1)
    source("DEBUG", "SET-ACTIVE-EXPIRE", 0)
    source("SET", "brief", 1, "PX", 1)
    start = Snapshot.start

    async def start_and_be_slow(snapshot):
        offset = await start(snapshot)
        source("DEBUG", "SET-ACTIVE-EXPIRE", 1)
        wait_until(lambda: source("DBSIZE") == 1, "the key to expire")
        return offset

    monkeypatch.setattr(Snapshot, "start", start_and_be_slow)
    backup = take(standalone(source), tmp_path / "store")
    assert keys_in((backup / "shard-0.rdb").read_bytes()) == [b"lasting"]
    assert index_of(backup)["shards"][0]["keyCounts"] == {"0": 1}


def test_a_source_that_dies_in_the_middle_makes_it_try_again(servers, tmp_path, monkeypatch):
    (primary := servers.start(rdbcompression=False))("DEBUG", "POPULATE", 30_000, "key", 1000)
    (replica := replica_of(servers, primary))("CONFIG", "SET", "rdbcompression", "no")
    pieces = Snapshot.pieces

    async def fail_over_after_one(snapshot):
        async for piece in pieces(snapshot):
            yield piece
            if primary.process.poll() is None:
                primary.kill()
                replica.restart(signal.SIGKILL)
                replica("REPLICAOF", "NO", "ONE")
                replica("FLUSHALL")
                replica("SET", "after", "value")

    monkeypatch.setattr(Snapshot, "pieces", fail_over_after_one)
    backup = take(standalone(primary, replica), tmp_path / "store")
    assert keys_in((backup / "shard-0.rdb").read_bytes()) == [b"after"]
    assert names(tmp_path / "store") == [backup.name]


def test_two_primaries_give_no_backup(servers, tmp_path, monkeypatch):
    monkeypatch.setattr(retries, "PATIENCE", 0.2)
    with pytest.raises(BackupError, match=r"gave up .* disagree on who the primaries are"):
        take(standalone(*servers.start_many(["slotkeeper"] * 2)), tmp_path / "store")
    assert not (tmp_path / "store").exists()


def test_a_place_that_cannot_be_written_is_named(primary, tmp_path):
    (tmp_path / "file").write_text("")
    with pytest.raises(BackupError, match=r"file/store.*: Not a directory$"):
        take(standalone(primary), tmp_path / "file/store")


def test_a_backup_is_not_put_inside_another(primary, tmp_path):
    with pytest.raises(BackupError, match="is a backup itself"):
        take(standalone(primary), take(standalone(primary), tmp_path))


def test_no_run_overwrites_another(primary, tmp_path):
    taken = [take(standalone(primary), tmp_path).name for _ in range(3)]
    assert names(tmp_path) == taken


def test_keep_removes_only_the_clusters_own_oldest(primary, tmp_path):
    namesakes = take(standalone(primary), tmp_path, owner="an earlier cluster").name
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes/todo.txt").write_text("")
    own = [take(standalone(primary), tmp_path, keep=2).name for _ in range(4)]
    assert names(tmp_path) == [namesakes, *own[2:], "notes"]


def test_a_broken_backup_takes_no_sound_ones_place(primary, tmp_path):
    sound, broken = (take(standalone(primary), tmp_path) for _ in range(2))
    (broken / "shard-0.rdb").unlink()
    last = take(standalone(primary), tmp_path, keep=2)
    assert names(tmp_path) == [sound.name, broken.name, last.name]


def test_one_that_gets_no_index_does_not_exist_costs_no_older_one_and_is_cleared(
    primary, tmp_path, monkeypatch
):
    async def refuse(*_):
        raise StoreError("the store is full")

    first = take(standalone(primary), tmp_path, keep=1)
    with monkeypatch.context() as patch:
        patch.setattr(Store, "write", refuse)
        with pytest.raises(BackupError, match="the store is full"):
            take(standalone(primary), tmp_path, keep=1)
    assert len(names(tmp_path)) == 2
    assert find(tmp_path).url == f"file://{first}"
    last = take(standalone(primary), tmp_path)
    assert names(tmp_path) == [first.name, last.name]


def test_anothers_leavings_are_cleared_only_when_it_cannot_be_writing_them(primary, tmp_path):
    running = take(standalone(primary), tmp_path, owner="another")
    whole = shutil.copytree(running, tmp_path / f"2001{running.name[4:]}")
    (running / "index.json").unlink()
    shutil.copytree(running, tmp_path / f"2002{running.name[4:]}")
    own = take(standalone(primary), tmp_path, keep=1)
    assert names(tmp_path) == [whole.name, running.name, own.name]
