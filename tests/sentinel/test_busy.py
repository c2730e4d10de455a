"""Busy is not dead: a sentinel waits for a node that is at work on a long command, and for no other."""

from random import Random

import pytest

from slotkeeper_node.sentinel.addresses import Address
from slotkeeper_node.sentinel.context import Context
from slotkeeper_node.sentinel.core import Sentinel
from tests.sentinel.support import DOWN_AFTER, NAME, fields, hurry, new_sentinel
from tests.support.certificates import Authority
from tests.support.ports import free_port
from tests.support.stalls import FOR_EVER, computation
from tests.support.waiting import wait_until

# A silent node is down within a ping period and down-after-milliseconds.
STALL = 2 * DOWN_AFTER
# What Redis's manual gives a sentinel's user.
RIGHTS = (
    "allchannels +multi +slaveof +ping +exec +subscribe +config|rewrite +role +publish +info +client|setname"
)
COUNTING = "local finish = redis.call('TIME')[1] + ARGV[1] repeat until redis.call('TIME')[1] + 0 > finish"


def watch(servers, node, port=None, lines=(), **options):
    lines = [f"sentinel monitor {NAME} 127.0.0.1 {port or node.port} 1", *lines]
    sentinel = hurry(new_sentinel(servers, lines=lines, **options).start())
    wait_until(lambda: fields(sentinel("SENTINEL", "MASTER", NAME))["runid"], "the first report")
    wait_until(lambda: node.info("clients").get("sentinel_pulse_links") != "0", "the pulse link")
    sentinel("SENTINEL", "SET", NAME, "down-after-milliseconds", DOWN_AFTER)
    return sentinel


@pytest.mark.parametrize("secure", [False, True], ids=["plain", "tls"])
def test_a_node_in_a_long_command_is_not_down(servers, tmp_path, secure):
    tls = Authority(tmp_path / "authority").server_options() | {"tls_replication": True} if secure else {}
    port = free_port() if secure else 0
    node = servers.start(tls_port=port, **tls)
    node("ACL", "SETUSER", "watcher", "on", ">secret", *RIGHTS.split())
    login = [f"sentinel auth-user {NAME} watcher", f"sentinel auth-pass {NAME} secret"]
    sentinel = watch(servers, node, port, login, **tls)
    node(*computation(STALL))
    assert "+sdown" not in sentinel.log
    sentinel.kill()
    wait_until(lambda: node.info("clients")["sentinel_pulse_links"] == "0", "the link to be closed")


def test_a_node_in_a_slow_script_is_not_down(servers):
    node = servers.start(busy_reply_threshold=100)
    sentinel = watch(servers, node)
    node("EVAL", f"redis.call('SET', 'unkillable', 1) {COUNTING}", 0, STALL // 1000)
    assert "+sdown" not in sentinel.log


def test_a_script_that_has_only_read_is_still_killed(servers):
    node = servers.start(busy_reply_threshold=100)
    watch(servers, node)
    assert "killed" in node.wire.ask("EVAL", COUNTING, 0, FOR_EVER).message


def test_a_node_that_waits_instead_of_working_is_down(servers):
    node = servers.start()
    sentinel = watch(servers, node)
    node.restart()
    wait_until(lambda: node.info("clients")["sentinel_pulse_links"] == "1", "a new pulse link")
    verdicts = sentinel.log.count("+sdown")
    node.wire.send("DEBUG", "SLEEP", 3600)
    wait_until(lambda: sentinel.log.count("+sdown") > verdicts, "the verdict")


def test_only_a_connection_of_its_own_becomes_a_pulse_link(db):
    assert db.pipeline([("MULTI",), ("INFO", "sentinel-pulse"), ("EXEC",)])[-1][0].message.startswith("ERR")
    assert db.ask("EVAL", "return redis.call('INFO', 'sentinel-pulse')", 0).message.startswith("ERR")


def test_the_oldest_pulse_link_makes_room(servers):
    node = servers.start()
    links = [node.connect() for _ in range(65)]
    assert {link("INFO", "sentinel-pulse") for link in links} == {"OK"}
    assert links[0].socket.recv(1).strip() == b""
    assert node.info("clients")["sentinel_pulse_links"] == "64"


def test_a_command_that_never_ends_is_given_up_on():
    now = 0
    sentinel = Sentinel(Context(lambda: now, Random(0), str, 26379))
    group = sentinel.add(NAME, Address("127.0.0.1", 6379), 1).group
    group.options.down_after_milliseconds = 1000
    while not group.primary.is_down and now < 200_000:
        now += sentinel.tick()
        group.primary.pulse.deliver(b"\n")
    assert 100_000 < now < 101_000
