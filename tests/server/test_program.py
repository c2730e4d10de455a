"""slotkeeper-server as a program."""

import os
import re
import resource
import signal
import socket
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.ports import free_port
from tests.support.servers import PROGRAMS
from tests.support.waiting import wait_until
from tests.support.wire import Wire


def run(*arguments, **options):
    words = [PROGRAMS["slotkeeper"], *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, timeout=120, **options)


def test_version_and_help():
    as_redis, own = run("--version").stdout.splitlines()
    assert re.fullmatch(r"Redis server v=7\.4\.0 sha=\w+:0 malloc=\S+ bits=64 build=\w+", as_redis)
    assert re.fullmatch(r"Slotkeeper \d.* v=7\.4\.0", own)
    assert run("--help").stdout.startswith("Usage: slotkeeper-server")


def test_a_mistake_gets_one_line():
    result = run("-", input="port 0\nappendonyl yes")
    assert result.returncode == 1
    assert result.stderr == (
        "slotkeeper-server: standard input, line 2: "
        "unknown option 'appendonyl'; the nearest known one is 'appendonly'\n"
    )


@pytest.mark.redis
@pytest.mark.root  # Debian lets no ordinary user read that file.
def test_debians_stock_file_starts_a_daemon(tmp_path):
    port, pid_file, log = free_port(), tmp_path / "pid", tmp_path / "log"
    # Only the places that belong to the machine's own Redis are changed.
    stock = Path("/etc/redis/redis.conf").read_text().replace("dir /var/lib/redis", f"dir {tmp_path}")
    arguments = ["--port", port, "--pidfile", pid_file, "--logfile", log, "-"]
    assert run(*arguments, input=stock).returncode == 0
    pid = int(pid_file.read_text())
    try:
        with Wire(port) as wire:
            assert wire.info()["process_id"] == str(pid)
        second = run(*arguments, input=stock)
        assert (second.returncode, pid_file.read_text()) == (1, f"{pid}\n")
        assert "Address already in use" in second.stderr
        wait_until(lambda: "Ready to accept connections" in log.read_text(), "the daemon to be ready")
        assert re.match(rf"{pid}:M \d\d \w+ \d{{4}} [\d:]{{8}}\.\d{{3}} \* Slotkeeper", log.read_text())

        log.rename(tmp_path / "log.1")
        os.kill(pid, signal.SIGTERM)
        wait_until(lambda: not pid_file.exists(), "the daemon to exit")
        assert "Received SIGTERM" in log.read_text()
    finally:
        if pid_file.exists():
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)


def test_systemd_is_told_of_readiness(servers, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(tmp_path / "notify"))
        systemd.settimeout(60)
        servers.start(supervised="auto", prefix=["env", f"NOTIFY_SOCKET={tmp_path / 'notify'}"])
        assert systemd.recv(100) == b"READY=1\n"


def test_the_log_is_quiet_when_all_is_well(servers):
    server = servers.start(maxclients=100)
    server.wire.pipeline(
        [("SET", "k", "v"), ("EVAL", "return 1", 0), ("NONSENSE",), ("CONFIG", "SET", "hz", 20)]
    )
    assert server.stop() == 0
    first_words = [line.partition(" * ")[2].partition(" ")[0] for line in server.log.splitlines()]
    assert first_words == ["Slotkeeper", "Ready", "Received", "Exiting"]


def test_a_fatal_signal_leaves_a_traceback_in_the_log_file(servers):
    server = servers.start(logfile="node.log")
    resource.prlimit(server.process.pid, resource.RLIMIT_CORE, (0, 0))
    assert server.stop(signal.SIGABRT) == -signal.SIGABRT
    assert "Fatal Python error: Aborted" in (server.folder / "node.log").read_text()
