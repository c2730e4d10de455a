"""The append-only file in use, and after a crash. SLOTKEEPER_KILLS sets how many crashes."""

import os
import random
import resource
import signal
import threading
from itertools import count

import pytest

from tests.persistence.datasets import (
    describe,
    files_in,
    fill,
    limit_file_size,
    rewrite,
    wait_for_info,
    wait_for_rewrite,
)
from tests.support.waiting import wait_until
from tests.support.wire import ReplyError, Wire

KILLS = int(os.environ.get("SLOTKEEPER_KILLS", "4"))


def log_files(node):
    return sorted(
        path.name.removeprefix("appendonly.aof.") for path in (node.folder / "appendonlydir").iterdir()
    )


class Writer(threading.Thread):
    """Pushes rising numbers, and counts them in the same transaction, until the node is gone."""

    def __init__(self, port, key, first):
        super().__init__(daemon=True)
        self.wire, self.key = Wire(port), key
        self.first = self.acknowledged = first

    def run(self):
        with self.wire:
            for number in count(self.first):
                unit = [("MULTI",), ("RPUSH", self.key, number), ("INCR", f"{self.key}-count"), ("EXEC",)]
                try:
                    replies = self.wire.pipeline(unit)
                except OSError:
                    return
                assert replies[-1] == [number + 1] * 2
                self.acknowledged = number + 1


@pytest.mark.timeout(60 * KILLS)
@pytest.mark.parametrize("policy", ["always", "everysec"])
def test_killing_the_node_loses_no_acknowledged_write(servers, policy):
    rng = random.Random(1)
    node = servers.start(appendonly=True, appendfsync=policy, rdb_key_save_delay=3000)
    lengths = dict.fromkeys("abcd", 0)
    during_rewrites = 0
    for round_number in range(KILLS):
        writers = [Writer(node.port, key, length) for key, length in lengths.items()]
        for writer in writers:
            writer.start()
        wait_until(lambda writers=writers: all(each.acknowledged > each.first + 10 for each in writers))
        # Counting writes, not time, spreads the kills over every stage of a rewrite.
        for _ in range(round_number % 2 * rng.randint(1, 4)):
            node.wire.ask("BGREWRITEAOF")
            goal = writers[0].acknowledged + rng.randint(0, 30)
            wait_until(lambda writer=writers[0], goal=goal: writer.acknowledged >= goal)
        node.kill()
        for writer in writers:
            writer.join()
        during_rewrites += any(name.startswith("temp-") for name in log_files(node))
        node.start()
        for writer in writers:
            numbers = list(map(int, node("LRANGE", writer.key, 0, -1)))
            assert numbers == list(range(int(node("GET", f"{writer.key}-count"))))
            assert writer.acknowledged <= len(numbers) <= writer.acknowledged + 1
            lengths[writer.key] = len(numbers)
    print(f"{KILLS} kills, {during_rewrites} during a rewrite, {sum(lengths.values())} transactions kept")


def test_a_rewrite_replaces_the_files_and_keeps_writes_made_meanwhile(servers):
    node = servers.start(appendonly=True, rdb_key_save_delay=50_000)
    assert log_files(node) == ["1.base.rdb", "1.incr.aof", "manifest"]
    node.wire.pipeline([("SELECT", 3), *[("INCR", "n")] * 1000, ("BGREWRITEAOF",)])
    total = 1000
    while node.info()["aof_rewrite_in_progress"] == "1":
        total = node("INCR", "n")
    wait_until(lambda: log_files(node) == ["2.base.rdb", "2.incr.aof", "manifest"])
    assert node.restart(signal.SIGKILL).wire.pipeline([("SELECT", 3), ("GET", "n")])[1] == b"%d" % total


def test_it_is_rewritten_once_it_has_grown(servers):
    node = servers.start(appendonly=True, auto_aof_rewrite_min_size="10kb")
    node.wire.pipeline([("MULTI",), *[("SET", "a", "x" * 100)] * 200, ("EXEC",)])
    wait_until(lambda: int(node.info()["aof_current_size"]) < 15_000)
    assert int(node.info()["aof_rewrites"]) >= 1


def test_turning_it_on_and_off_while_running(servers):
    node = servers.start()
    fill(node, large=300)
    for step in range(2):
        node.wire.pipeline([("CONFIG", "SET", "appendonly", word) for word in ("no", "yes", "no")])
        node("SET", "unlogged", step)
        node("CONFIG", "SET", "appendonly", "yes")
        node("SET", "meanwhile", step)
        wait_for_rewrite(node)
    node("SET", "after", 1)
    expected = describe(node)
    assert node("DEBUG", "LOADAOF") == "OK"
    assert describe(node) == expected
    node.options["appendonly"] = True
    assert describe(node.restart(signal.SIGKILL)) == expected


def test_a_shutdown_waits_for_the_first_base(servers):
    node = servers.start(rdb_key_save_delay=200_000)
    node.wire.pipeline([("SET", "a", 1), ("CONFIG", "SET", "appendonly", "yes"), ("SET", "b", 1)])
    node.options["appendonly"] = True
    assert node.restart()("DBSIZE") == 2


def test_turning_it_on_at_a_restart_keeps_the_snapshots_data(servers):
    node = servers.start()
    node.wire.pipeline([("SET", "a", 1), ("SAVE",)])
    node.options["appendonly"] = True
    node.restart()
    (node.folder / "dump.rdb").unlink()
    assert node.restart(signal.SIGKILL)("GET", "a") == b"1"


def test_a_single_file_from_before_redis_7_becomes_the_base(servers):
    node = servers.start()
    node.wire.pipeline([("SET", "a", 1), ("SAVE",)])
    node.stop()
    old = (node.folder / "dump.rdb").rename(node.folder / "appendonly.aof")
    old.write_bytes(old.read_bytes() + b"*2\r\n$4\r\nINCR\r\n$1\r\na\r\n")
    node.options["appendonly"] = True
    assert node.start()("INCR", "a") == 3
    assert not old.exists()
    assert node.restart()("GET", "a") == b"3"


def test_replay_does_not_expire_a_key_that_later_commands_keep_alive(servers):
    node = servers.start(appendonly=True)
    filler = [("SET", "filler", "x")] * 300
    node.wire.pipeline(
        [("MULTI",), ("SET", "n", 1, "PX", 1), *filler, ("INCR", "n"), ("PERSIST", "n"), ("EXEC",)]
    )
    node.stop()
    increment = node.folder / "appendonlydir" / "appendonly.aof.1.incr.aof"
    logged = (
        increment.read_bytes().replace(b"*1\r\n$5\r\nMULTI\r\n", b"").replace(b"*1\r\n$4\r\nEXEC\r\n", b"")
    )
    increment.write_bytes(logged)
    node.options["key_load_delay"] = 1000
    assert node.start()("GET", "n") == b"2"


def test_a_reply_does_not_wait_behind_what_is_not_logged(servers):
    node = servers.start(appendonly=True, appendfsync="always")
    assert node.wire.pipeline([("PUBLISH", "news", "x"), ("GET", "a")]) == [0, None]


@pytest.mark.parametrize("policy", ["always", "everysec"])
def test_a_full_disk_refuses_writes_and_recovers(servers, policy):
    node = servers.start(appendonly=True, appendfsync=policy)
    node("SET", "before", "x" * 100_000)
    limit_file_size(node, 150_000)
    with pytest.raises(ConnectionError):
        node.connect()("SET", "torn", "y" * 100_000)
    assert node.wire.ask("SET", "a", 1) == ReplyError(
        "MISCONF Errors writing to the AOF file: File too large"
    )
    assert node("STRLEN", "before") == 100_000
    assert "Errors trying to SHUTDOWN" in node.wire.ask("SHUTDOWN").message
    limit_file_size(node, resource.RLIM_INFINITY)
    wait_for_info(node, aof_last_write_status="ok")
    node("SET", "after", 1)
    assert sorted(node.restart(signal.SIGKILL)("KEYS", "*")) == [b"after", b"before", b"torn"]


def test_the_write_that_fills_the_disk_is_not_acknowledged(servers):
    node = servers.start(appendonly=True)
    node("SET", "before", "x" * 100_000)
    limit_file_size(node, 101_000)
    acknowledged, writer = [], node.connect()
    with pytest.raises(ConnectionError):
        acknowledged.extend(writer("SET", number, "y" * 100) for number in range(100))
    assert node.restart(signal.SIGKILL)("DBSIZE") == 1 + len(acknowledged)


def test_a_failed_rewrite_loses_nothing(servers):
    node = servers.start(appendonly=True)
    node("SET", "noise", os.urandom(200_000))
    limit_file_size(node, 100_000)
    node("BGREWRITEAOF")
    wait_for_info(node, aof_rewrite_in_progress="0", aof_last_bgrewrite_status="err")
    node("SET", "after", 1)
    assert node.restart(signal.SIGKILL)("DBSIZE") == 2
    rewrite(node)
    wait_until(lambda: len(files_in(node.folder)) == 3, ignoring=FileNotFoundError)
