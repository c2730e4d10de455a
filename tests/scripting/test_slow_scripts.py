import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from tests.replication.support import start_pair
from tests.support.waiting import wait_until
from tests.support.wire import ReplyError

FOREVER = "while true do end"


@pytest.fixture(scope="module")
def node(module_servers):
    return module_servers.start(busy_reply_threshold=10)


def start(server, other, *request):
    """Sends a request and returns its connection once the node is busy with it."""
    wire = server.connect()
    wire.send(*request)
    wait_until(lambda: isinstance(other.ask("PING"), ReplyError), "BUSY")
    return wire


@pytest.mark.parametrize(
    "script",
    [
        FOREVER,
        "while true do pcall(function() while true do redis.call('ping') end end) end",
        f"while true do xpcall(function() {FOREVER} end, function() {FOREVER} end) end",
        f"while true do coroutine.resume(coroutine.create(function() {FOREVER} end)) end",
        f"while true do load(function() {FOREVER} end) end",
    ],
)
def test_a_script_is_killed_whatever_it_catches(node, db, script):
    caller = start(node, db, "EVAL", script, 0)
    assert "You can only call SCRIPT KILL" in db.ask("FUNCTION", "KILL").message
    assert db("SCRIPT", "KILL") == "OK"
    assert "Script killed by user" in caller.read().message
    assert caller("EVAL", "return 1", 0) == 1


def test_a_slow_function_is_shown_and_killed(node, db):
    db(
        "FUNCTION",
        "LOAD",
        "REPLACE",
        f"#!lua name=slow\nredis.register_function('spin', function() {FOREVER} end)",
    )
    caller = start(node, db, "FCALL", "spin", 0, "x")
    assert db("FUNCTION", "STATS")[1][:4] == [b"name", b"spin", b"command", [b"FCALL", b"spin", b"0", b"x"]]
    assert "You can only call FUNCTION KILL" in db.ask("SCRIPT", "KILL").message
    db("FUNCTION", "KILL")
    assert "killed by user" in caller.read().message


def test_a_script_that_wrote_ends_only_with_the_node(servers):
    server = servers.start(busy_reply_threshold=10)
    start(server, server.wire, "EVAL", f"redis.call('set', 'k', 1); {FOREVER}", 0)
    assert server.wire.ask("SCRIPT", "KILL").message.startswith("UNKILLABLE")
    server.wire.send("SHUTDOWN", "NOSAVE")
    assert server.wait_exit() == 0


def test_only_nosave_shuts_down_beside_a_script_even_after_a_signal(servers):
    server = servers.start(busy_reply_threshold=10, save="3600 1")
    start(server, server.wire, "EVAL", f"redis.call('set', 'k', 1); {FOREVER}", 0)
    for modifiers in ([], ["SAVE"], ["NOW", "FORCE"]):
        assert server.wire.ask("SHUTDOWN", *modifiers).message.startswith("BUSY")
    server.process.send_signal(signal.SIGTERM)
    wait_until(lambda: "Received SIGTERM" in server.log, "the shutdown to begin")
    server.wire.send("SHUTDOWN", "NOSAVE")
    assert server.wait_exit() == 0
    assert not (server.folder / "dump.rdb").exists()


def test_before_the_threshold_others_wait_and_see_nothing_halfway(servers):
    server = servers.start(busy_reply_threshold=0)
    script = """
    local function now() local time = redis.call('time'); return time[1] + time[2] / 1e6 end
    redis.call('set', 'k', 'halfway')
    redis.log(redis.LOG_WARNING, 'under way')
    local stop = now() + 0.4
    while now() < stop do end
    redis.call('set', 'k', 'done')
    """
    server.connect().send("EVAL", script, 0)
    wait_until(lambda: "under way" in server.log)
    assert server("GET", "k") == b"done"


@contextmanager
def one_slow_script_after_another(server, clients=3):
    """Each lasts long enough for the others to queue behind it."""
    script = """local function now() local t = redis.call('time') return t[1] + t[2] / 1e6 end
    local deadline = now() + 0.15 repeat until now() > deadline"""
    stop = threading.Event()

    def keep_calling(wire):
        while not stop.is_set():
            wire("EVAL_RO", script, 0)

    with ThreadPoolExecutor(clients) as pool:
        callers = [pool.submit(keep_calling, server.connect()) for _ in range(clients)]
        try:
            yield
        finally:
            stop.set()
        for caller in callers:
            caller.result()


def test_keys_expire_and_snapshots_are_saved_between_slow_scripts(servers):
    server = servers.start(notify_keyspace_events="Ex", save="2 1")
    (listener := server.connect())("SUBSCRIBE", "__keyevent@0__:expired")
    server("SET", "brief", 1, "PX", 1000)
    # It is watched from outside, since any other request would make a gap between the scripts.
    with one_slow_script_after_another(server):
        assert listener.read()[-1] == b"brief"
        wait_until((server.folder / "dump.rdb").exists, "a snapshot")


def test_a_replica_follows_between_slow_scripts(servers):
    primary, replica = start_pair(servers, ("slotkeeper", "slotkeeper"))
    with one_slow_script_after_another(replica):
        for _ in range(5):
            primary("INCR", "n")
            assert primary("WAIT", 1, 20_000) == 1
