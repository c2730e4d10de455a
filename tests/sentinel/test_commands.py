"""A sentinel's commands and its file, beside Redis's."""

import subprocess

import pytest

from tests.sentinel.support import NAME, fields, new_sentinel, start_nodes, start_sentinels
from tests.support.differential import SEEDS, compare
from tests.support.peers import REPORTED
from tests.support.ports import free_port
from tests.support.servers import ENGINES, PROGRAMS
from tests.support.waiting import wait_until
from tests.support.wire import Map

TEMPLATES = [
    "SENTINEL MONITOR <name> 127.0.0.1|127.0.0.1|localhost <port> 1|2|0|x",
    "SENTINEL REMOVE|CKQUORUM|REPLICAS|SLAVES|SENTINELS|FAILOVER|GET-MASTER-ADDR-BY-NAME|RESET <name>",
    "SENTINEL SET <name> {<setting> 5000000|6000000|0|x}",
    "SENTINEL SET <name> rename-command CONFIG other",
    "SENTINEL MASTER <name>",
    "SENTINEL CONFIG SET announce-port|announce-ip|sentinel-user|announce-hostnames|other 5|no|70000",
    "SENTINEL CONFIG GET sentinel-*|ANNOUNCE-*|nothing",
    "SENTINEL DEBUG [script-retry-delay|nothing 5|0]",
    "SENTINEL SIMULATE-FAILURE help|nothing",
    "SENTINEL PENDING-SCRIPTS|NOTHING",
    "SENTINEL INFO-CACHE <name>",
    "SENTINEL IS-MASTER-DOWN-BY-ADDR 127.0.0.1 <port> 1 *",
    "PUBLISH __sentinel__:hello|other <value>",
    "GET <key>",
]
SETTINGS = ["down-after-milliseconds", "failover-timeout", "parallel-syncs", "quorum", "notification-script"]
CHANGING = ("flags", "last-", "role-reported-time", "link-")


def steady(reply):
    """Without the fields that time changes."""
    if isinstance(reply, list) and reply[:1] == [b"name"]:
        reply = Map(zip(reply[::2], reply[1::2], strict=True))
    if isinstance(reply, Map):
        return Map(pair for pair in reply if not pair[0].decode().startswith(CHANGING))
    return reply


@pytest.mark.parametrize("protocol", [2, 3])
@pytest.mark.parametrize("seed", SEEDS[:1])
@pytest.mark.redis
def test_replies_agree_with_redis(servers, seed, protocol):
    wires = [new_sentinel(servers, engine).start().connect(protocol=protocol) for engine in ENGINES]
    for wire in wires:
        wire("SENTINEL", "DEBUG", "default-down-after", 3_600_000)
    pools = {"name": ["a", "b"], "port": [free_port(), 70_000, "x"], "setting": SETTINGS}
    # Undamaged, so that no stray word becomes an address.
    compare(*wires, TEMPLATES, seed=seed, pools=pools, steps=300, normalise={"SENTINEL": steady}, damage=0)


@pytest.mark.parametrize("protocol", [2, 3])
@pytest.mark.peers
def test_several_settings_change_together(servers, protocol):
    sentinels = [new_sentinel(servers, engine).start() for engine in ("slotkeeper", REPORTED)]
    templates = [
        "SENTINEL CONFIG SET {announce-port|sentinel-user|loglevel|other 5|5|warning|70000} [[loglevel]]",
        "SENTINEL CONFIG GET|GET|SET|junk {*|loglevel|ANNOUNCE-*|nothing}",
    ]
    wires = [sentinel.connect(protocol=protocol) for sentinel in sentinels]
    compare(*wires, templates, seed=0, steps=150, damage=0)
    sentinels[0]("SENTINEL", "CONFIG", "SET", "loglevel", "verbose", "announce-port", 9)
    shown = sentinels[0].restart()("SENTINEL", "CONFIG", "GET", "loglevel", "announce-port")
    assert shown == [b"loglevel", b"verbose", b"announce-port", b"9"]


@pytest.mark.redis
def test_instances_are_described_by_the_fields_of_redis_and_each_reads_the_others_file(servers):
    sentinels = start_sentinels(servers, ENGINES, start_nodes(servers, ["redis", "redis"]))
    for kind in ("MASTERS",), ("REPLICAS", NAME), ("SENTINELS", NAME):
        ours, theirs = (list(fields(sentinel("SENTINEL", *kind)[0])) for sentinel in sentinels)
        assert ours == theirs
    assert sentinels[0].info("sentinel") == sentinels[1].info("sentinel")
    assert set(sentinels[0]("COMMAND", "LIST")) == {*sentinels[1]("COMMAND", "LIST"), b"client|setinfo"}
    assert sentinels[0]("ROLE") == sentinels[1]("ROLE")

    ids = [sentinel("SENTINEL", "MYID") for sentinel in sentinels]
    for sentinel in sentinels:
        sentinel("SENTINEL", "FLUSHCONFIG")
        sentinel.stop()
    for sentinel, engine, my_id in zip(sentinels, reversed(ENGINES), ids, strict=True):
        sentinel.engine = engine
        state = fields(sentinel.start()("SENTINEL", "MASTER", NAME))
        assert (sentinel("SENTINEL", "MYID"), state["num-slaves"], state["num-other-sentinels"]) == (
            my_id,
            "1",
            "1",
        )


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("sentinel monitor b 127.0.0.1 1 0", "line 2: sentinel monitor: Quorum must be 1 or greater"),
        ("sentinel monitor b localhost 1 1", "resolve-hostnames yes"),
        ("sentinel monitor a,b 127.0.0.1 1 1", "no comma"),
        ("sentinel auth-pass b hunter2", "No such master"),
        ("sentinel failover-timeout a soon", "integer"),
        ("sentinel notification-script a /nowhere", "non existing or non executable"),
        ("sentinel something", "Unrecognized"),
    ],
)
def test_a_bad_line_stops_the_start_and_leaves_the_file(tmp_path, line, complaint):
    file = tmp_path / "sentinel.conf"
    text = f"sentinel monitor a 127.0.0.1 {free_port()} 1\n{line}\n"
    file.write_text(text)
    words = [PROGRAMS["slotkeeper"], file, "--sentinel", "--port", str(free_port())]
    ended = subprocess.run(words, capture_output=True, text=True, timeout=60)
    assert (ended.returncode, file.read_text()) == (1, text)
    assert complaint in ended.stderr
    assert "hunter2" not in ended.stderr


def test_lines_stay_beside_their_comments(servers):
    monitor = f"sentinel monitor a 127.0.0.1 {free_port()} 2"
    lines = ["# patience", "sentinel failover-timeout a 5000", "# the primary", monitor]
    sentinel = new_sentinel(servers, lines=lines).start()
    sentinel("SENTINEL", "SET", "a", "failover-timeout", 7000, "auth-pass", 'two\n"lines"')
    lines[1] = "sentinel failover-timeout a 7000"
    assert sentinel.restart().config.read_text().splitlines()[:4] == lines


def test_a_vote_is_on_disk_before_it_is_told(servers):
    port = free_port()
    sentinel = new_sentinel(servers, lines=[f"sentinel monitor a 127.0.0.1 {port} 2"]).start()
    question = ("SENTINEL", "IS-MASTER-DOWN-BY-ADDR", "127.0.0.1", port, 7)
    assert sentinel(*question, "first")[1:] == [b"first", 7]
    sentinel.kill()
    assert sentinel.start()(*question, "second")[1:] == [b"*", 7]


def test_a_failing_script_is_retried_and_a_slow_one_killed(servers, tmp_path):
    script = tmp_path / "script"
    script.write_text(
        f"#!/bin/sh\ncd {tmp_path}\necho >> runs\n[ $(wc -l < runs) = 2 ] && exec sleep 60\nexit 1\n"
    )
    script.chmod(0o755)
    sentinel = new_sentinel(servers, lines=["sentinel deny-scripts-reconfig no"]).start()
    sentinel(
        "SENTINEL", "DEBUG", "script-retry-delay", 1, "script-max-runtime", 2000, "default-down-after", 10**7
    )
    sentinel("SENTINEL", "MONITOR", "a", "127.0.0.1", free_port(), 2)
    sentinel("SENTINEL", "SET", "a", "notification-script", script)
    wait_until(lambda: f"-script-error {script}" in sentinel.log, "the script to be given up on")
    assert f"-script-timeout {script}" in sentinel.log
    assert sentinel("SENTINEL", "PENDING-SCRIPTS") == []
