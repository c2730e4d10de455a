"""A restore into one node: what it takes, what it refuses, and how it goes on."""

import shutil
from pathlib import Path

import pytest

from slotkeeper_operator.backup import BackupError, loading, sources
from slotkeeper_operator.backup.store import StoreError
from tests.backup.support import (
    contents,
    edit_index,
    export,
    find,
    flip_byte,
    restore,
    split,
    standalone,
    take,
)
from tests.persistence import datasets
from tests.support.peers import PEERS
from tests.support.servers import ENGINES
from tests.support.waiting import wait_until

KEYS = 20_000


@pytest.fixture(scope="module")
def original(module_servers, tmp_path_factory):
    source = module_servers.start(rdbcompression=False)
    source("DEBUG", "POPULATE", KEYS, "key", 200)
    return take(standalone(source), tmp_path_factory.mktemp("store"))


@pytest.fixture
def backup(original, tmp_path):
    return Path(shutil.copytree(original, tmp_path / "store" / original.name))


@pytest.fixture
def target(node, db):
    db("FUNCTION", "FLUSH")
    return node


def assert_refused(target, place, cause):
    with pytest.raises(BackupError, match=cause) as caught:
        restore(standalone(target), place)
    assert "\n" not in str(caught.value)
    assert target.info("keyspace") == {}


@pytest.mark.parametrize("target_engine", ENGINES)
@pytest.mark.parametrize("source_engine", ENGINES)
def test_every_type_comes_back_with_deadlines_groups_and_functions(
    servers, tmp_path, source_engine, target_engine
):
    source, target = servers.start_many([source_engine, target_engine])
    datasets.fill(source)
    assert restore(standalone(target), take(standalone(source), tmp_path / "store")) == source("DBSIZE") + 1
    assert datasets.describe(target)[:2] == datasets.describe(source)[:2]
    assert target("FCALL", "hello", 0) == b"hello"


@pytest.mark.peers
@pytest.mark.parametrize(
    ("source_engine", "target_engine"),
    [
        *((peer, engine) for peer in PEERS for engine in (peer, "slotkeeper")),
        *(("slotkeeper", engine) for engine in ("slotkeeper", "redis-8")),
    ],
)
def test_the_types_of_valkey_and_later_redis_come_back(servers, tmp_path, source_engine, target_engine):
    # As in the operator's clusters. With a delay the snapshot would go through the disk.
    source, target = servers.start(source_engine, repl_diskless_sync_delay=0), servers.start(target_engine)
    datasets.fill(source)
    for key, field in (("hash-small", 0), ("hash-large", "z" * 4096)):
        assert source("HPEXPIREAT", key, datasets.FAR_FUTURE, "FIELDS", 1, field) == [1]
    restore(standalone(target), take(standalone(source), tmp_path / "store"))
    assert datasets.describe_for_any_server(target)[0] == datasets.describe_for_any_server(source)[0]


@pytest.mark.peers
@pytest.mark.parametrize("peer", PEERS)
@pytest.mark.redis
def test_a_newer_file_loads_until_it_has_a_type_that_the_engine_lacks(servers, tmp_path, peer):
    source, target = servers.start_many([peer, "redis"])
    source.wire.pipeline([("SET", "a", 1), ("RPUSH", "b", 1), ("HSET", "c", "f", 1), ("ZADD", "d", 1, "m")])
    restore(standalone(target), export(source, tmp_path / "export.rdb"))
    assert contents(target) == contents(source)
    source("HPEXPIREAT", "c", datasets.FAR_FUTURE, "FIELDS", 1, "f")
    assert_refused(target, export(source, tmp_path / "export.rdb"), "the key 'c' .* too new for this engine")


@pytest.mark.peers
def test_a_value_that_the_node_lacks_fails_the_restore_by_name(servers, target, tmp_path):
    source = servers.start("redis-8")
    source("XADD", "odd", "IDMP", "producer", "one", "*", "a", 1)
    assert_refused(target, export(source, tmp_path / "export.rdb"), "the key 'odd' .* idempotent producers")


def test_keys_whose_time_has_passed_are_not_missed(servers, target, tmp_path):
    source = servers.start()
    source("DEBUG", "SET-ACTIVE-EXPIRE", 0)
    source.wire.pipeline([("SET", "lasting", 1), ("RPUSH", "list", 1), ("SET", "string", 1, "PX", 1000)])
    source("PEXPIRE", "list", 1000)
    backup = take(standalone(source), tmp_path / "store")
    wait_until(lambda: not source("EXISTS", "list", "string"))
    restore(standalone(target), backup)
    assert target("KEYS", "*") == [b"lasting"]


def test_a_node_that_has_data_is_left_alone(target, backup):
    target("SET", "mine", 1)
    with pytest.raises(BackupError, match="has keys that no restore put there"):
        restore(standalone(target), backup)
    assert (target("KEYS", "*"), target("FUNCTION", "LIST")) == ([b"mine"], [])


DAMAGES = {
    "the checksum of shard-0.rdb is wrong": lambda it: flip_byte(it / "shard-0.rdb", -100),
    "shard-0.rdb has 5 of [0-9]+ bytes": lambda it: (it / "shard-0.rdb").write_text("REDIS"),
    "incomplete: shard-0.rdb is missing": lambda it: (it / "shard-0.rdb").unlink(),
    "incomplete: it has no index.json": lambda it: (it / "index.json").unlink(),
    "its index.json cannot be read": lambda it: (it / "index.json").write_text('{"version": 1, "sh'),
    "too new: it has format 2": lambda it: edit_index(it, lambda index: index.update(version=2)),
    "no file for some slots": lambda it: edit_index(it, lambda index: index["shards"][0].update(slots="0-9")),
    "it has 20000 keys, and the index says 20001": lambda it: edit_index(
        it, lambda index: index["shards"][0].update(keyCounts={"0": KEYS + 1})
    ),
    "index.json cannot be read": lambda it: edit_index(
        it, lambda index: index["shards"][0].update(file="../../elsewhere.rdb")
    ),
    "there is no backup and no RDB file": shutil.rmtree,
}


@pytest.mark.parametrize("cause", DAMAGES)
def test_a_damaged_backup_gets_one_line_and_leaves_no_key(target, backup, cause):
    DAMAGES[cause](backup)
    assert_refused(target, backup, cause)


def test_a_damaged_export_gets_one_line_and_leaves_no_key(target, backup, tmp_path):
    flip_byte(file := Path(shutil.copy(backup / "shard-0.rdb", tmp_path)), -100)
    assert_refused(target, file, "cannot be read: its checksum is wrong")
    assert_refused(target, tmp_path / "absent.rdb", "no RDB file under .*absent.rdb")


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (["primary.rdb", "replica.rdb"], "Is a key in more than one file"),
        (["dump.rdb", "appendonlydir/appendonly.aof.1.incr.aof"], "also has 'appendonlydir'"),
        (["appendonly.aof.1.base.rdb", "appendonly.aof.1.incr.aof"], "also has 'appendonly.aof.1.incr.aof'"),
        (["a.rdb", "b.rdb.gz"], "also has 'b.rdb.gz', whose keys would be left out"),
        (["shard-0.rdb"], "is incomplete: it has no index.json"),
    ],
)
def test_a_folder_that_is_not_one_export_of_each_shard_is_refused(target, backup, tmp_path, names, cause):
    for name in names:
        (file := tmp_path / "exports" / name).parent.mkdir(exist_ok=True)
        shutil.copy(backup / "shard-0.rdb", file)
    assert_refused(target, tmp_path / "exports", cause)


def test_nothing_may_follow_an_export_but_a_streams_mark(target, backup, tmp_path):
    content, file = (backup / "shard-0.rdb").read_bytes(), tmp_path / "all.rdb"
    file.write_bytes(content * 2)
    assert_refused(target, file, "more follows its end")
    file.write_bytes(content + b"f" * 40)
    assert restore(standalone(target), file) == KEYS


def test_the_checkpoint_of_an_earlier_restore_is_left_out(target, backup, tmp_path):
    restore(standalone(target), backup)
    assert target("FUNCTION", "LIST")
    assert not any(batch.functions for batch in split(export(target, tmp_path / "export.rdb").read_bytes()))


def test_an_index_that_cannot_be_read_matters_only_if_it_is_the_newest(target, tmp_path):
    oldest, middle, newest = (take(standalone(target), tmp_path / "odd.rdb") for _ in range(3))
    (oldest / "index.json").write_text("")
    assert find(tmp_path / "odd.rdb").url == f"file://{newest}"
    (newest / "index.json").write_text("")
    assert_refused(target, tmp_path / "odd.rdb", f"{newest.name} is damaged")
    assert find(middle).url == f"file://{middle}"


@pytest.mark.parametrize("policy", ["noeviction", "allkeys-lru"])
@pytest.mark.parametrize("engine", ENGINES)
def test_data_that_would_not_fit(servers, backup, engine, policy):
    target = servers.start(engine, maxmemory="3mb", maxmemory_policy=policy)
    assert_refused(target, backup, "does not fit under a maxmemory of 3.0 MB")


def test_a_database_that_the_node_lacks(servers, tmp_path):
    datasets.fill(source := servers.start(), large=10)
    place = export(source, tmp_path / "export.rdb")
    assert_refused(servers.start(databases=4), place, "there is no database 9. Raise config.databases")


@pytest.fixture
def cut_short(target, backup, monkeypatch):
    """The store fails in the middle of the file."""
    batches = sources.File.batches

    async def half(file):
        async for batch in batches(file):
            if batch.end > file.size * 0.7:
                raise StoreError("the store is away")
            yield batch

    with monkeypatch.context() as patch:
        patch.setattr(loading, "_CHECKPOINT_INTERVAL", 0)
        patch.setattr(sources.File, "batches", half)
        with pytest.raises(StoreError):
            restore(standalone(target), backup)
    assert 0 < target("DBSIZE") < KEYS


def test_it_goes_on_from_where_it_was(target, backup, cut_short):
    target("CONFIG", "RESETSTAT")
    assert restore(standalone(target), backup) == KEYS
    assert int(target.info("stats")["total_net_input_bytes"]) < 0.8 * (backup / "shard-0.rdb").stat().st_size


def test_keys_that_went_missing_meanwhile_are_loaded_again(target, backup, cut_short):
    target("DEL", *target("KEYS", "*")[1:])
    assert restore(standalone(target), backup) == KEYS


def test_another_backup_does_not_build_on_it(servers, target, cut_short, tmp_path):
    (source := servers.start())("SET", "only", 1)
    restore(standalone(target), take(standalone(source), tmp_path / "store"))
    assert target("KEYS", "*") == [b"only"]


def test_a_prefix_gives_the_newest_of_the_namesake_and_never_guesses(target, tmp_path):
    take(standalone(target), tmp_path)
    newest = take(standalone(target), tmp_path)
    assert find(tmp_path, "shop/copy").url == f"file://{newest}"
    take(standalone(target), tmp_path, name="carts")
    assert find(tmp_path, "shop/orders").url == f"file://{newest}"
    with pytest.raises(BackupError, match=r"has backups of 2 clusters. Name one"):
        find(tmp_path, "shop/copy")
