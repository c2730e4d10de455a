"""What waits for an fsync. Killing a process cannot show this, since the kernel keeps its writes."""

import asyncio
import errno
import os
import select
import signal

import pytest

from slotkeeper_node.persistence.aof.log import AppendLog, SyncError
from tests.persistence.datasets import wait_for_info
from tests.persistence.faulty_disk import FAIL, HANG, HANGING, PREFIX
from tests.support.waiting import wait_until
from tests.support.wire import ReplyError


def start(servers, policy):
    return servers.start(prefix=PREFIX, appendonly=True, appendfsync=policy)


def test_under_always_only_replies_that_depend_on_the_write_wait(servers):
    node = start(servers, "always")
    writer, reader = node.connect(), node.connect()
    (node.folder / HANG).touch()
    writer.send("SET", "a", 1)
    wait_until((node.folder / HANGING).exists)
    reader.send("GET", "a")
    wait_until(lambda: "cmdstat_get" in node.info("commandstats"))
    assert node("PING") == "PONG"
    assert select.select([writer.socket, reader.socket], [], [], 0)[0] == []
    (node.folder / HANG).unlink()
    assert (writer.read(), reader.read()) == ("OK", b"1")


def test_under_everysec_writes_reach_the_kernel_while_an_fsync_hangs(servers):
    node = start(servers, "everysec")
    (node.folder / HANG).touch()
    node("SET", "n", 0)
    wait_until((node.folder / HANGING).exists)
    for _ in range(20):
        node("INCR", "n")
    node.kill()
    (node.folder / HANG).unlink()
    assert node.start()("GET", "n") == b"20"


def test_an_fsync_starts_while_compiled_code_holds_the_interpreter_and_its_failure_is_told():
    reading, writing = os.pipe()

    def failed_during_a_long_call(log):
        log.sync_if_held(0)
        sum(range(50_000_000))
        return log.error

    async def run():
        # No pipe can be synced, so the error shows that an fsync ran.
        log = AppendLog(writing, 0, lambda: None)
        error = wait_until(lambda: failed_during_a_long_call(log), "an fsync")
        await log.close()
        return error

    error = asyncio.run(run())
    assert (type(error), error.errno) == (SyncError, errno.EINVAL)
    assert os.read(reading, 1) == b"", "the watchdog closes its descriptor"
    os.close(reading)


@pytest.mark.parametrize("policy", ["always", "everysec"])
def test_after_a_failed_fsync_writes_are_refused_until_the_log_is_written_anew(servers, policy):
    node = start(servers, policy)
    (node.folder / FAIL).touch()
    if policy == "always":
        with pytest.raises(ConnectionError):
            node.connect()("SET", "doubtful", 1)
    else:
        node("SET", "doubtful", 1)
    wait_for_info(node, aof_last_write_status="err", aof_last_bgrewrite_status="err")
    assert node.wire.ask("SET", "a", 1) == ReplyError(
        "MISCONF Errors writing to the AOF file: Input/output error"
    )
    assert node("GET", "doubtful") == b"1"
    (node.folder / FAIL).unlink()
    wait_for_info(node, aof_last_write_status="ok")
    node("SET", "after", 1)
    assert sorted(node.restart(signal.SIGKILL)("KEYS", "*")) == [b"after", b"doubtful"]


def test_an_fsync_that_takes_over_two_seconds_is_counted(servers):
    node = start(servers, "everysec")
    (node.folder / HANG).touch()
    node("SET", "k", 1)
    wait_until((node.folder / HANGING).exists)
    since = int(node.info()["uptime_in_seconds"])
    wait_until(lambda: int(node.info()["uptime_in_seconds"]) > since + 2)
    (node.folder / HANG).unlink()
    wait_for_info(node, aof_delayed_fsync="1")
