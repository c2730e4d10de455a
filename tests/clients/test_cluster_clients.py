"""Stock cluster clients, with their default settings, keep working through a reshard and a failover.

Each client is a small program that plays numbered rounds until it is killed. A round writes its number to 100
strings and, in pipelines, to 100 hashes, and reads each back. Then it prints `ok NUMBER` or `error CAUSE`.
"""

import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from itertools import product
from pathlib import Path

import pytest

from tests.cluster.support import node_id, redis_cli, role, start_cluster, wait_agreed
from tests.replication.support import open_slot
from tests.support.waiting import wait_until

HERE = Path(__file__).parent
KEYS_PER_CLIENT = 200
MOVED_SLOTS = 400
# Unless it is redirected, go-redis looks at the slot map only once a minute.
SECONDS_TO_RECOVER = 180


class Player:
    def __init__(self, name, command, port, folder):
        self.name = name
        self._output = folder / f"{name}.out"
        with self._output.open("w") as output:
            self._process = subprocess.Popen([*command, str(port), name], stdout=output)

    def lines(self):
        assert self._process.poll() is None, f"{self.name} has exited"
        return self._output.read_text().splitlines()

    def wait_for_a_new_round(self):
        # The first to be reported may have begun before the call.
        seen = len(self.lines()) + 1
        wait_until(
            lambda: any(line.startswith("ok") for line in self.lines()[seen:]),
            f"a good round in {self._output}",
            SECONDS_TO_RECOVER,
        )

    def stop(self):
        self._process.kill()
        self._process.wait()


@pytest.fixture
def programs(tmp_path, needs_toolchains):
    ioredis = shutil.copytree(HERE / "ioredis", tmp_path / "ioredis")
    subprocess.run(["npm", "ci", "--ignore-scripts", "--no-audit", "--no-fund"], cwd=ioredis, check=True)
    build = ["go", "build", "-buildvcs=false", "-o", tmp_path / "goredis"]
    subprocess.run(build, cwd=HERE / "goredis", check=True)
    return {
        "redis-py": [sys.executable, HERE / "redis_py.py", "sync"],
        "redis-py-asyncio": [sys.executable, HERE / "redis_py.py", "asyncio"],
        "ioredis": ["node", ioredis / "rounds.mjs"],
        "go-redis": [tmp_path / "goredis"],
    }


def wait_for_new_rounds(players):
    for player in players:
        player.wait_for_a_new_round()


@contextmanager
def half_moved(source, target, prefixes):
    """Holds open the move of a string and a hash of each client, which are then reached through ASK."""
    keys = [
        min(source("KEYS", f"{prefix}:*{ending}")) for prefix in prefixes for ending in ("[0-9]", ":hash")
    ]
    slots = {source("CLUSTER", "KEYSLOT", key) for key in keys}
    for slot in slots:
        open_slot(slot, source, target)
        held = source("CLUSTER", "GETKEYSINSLOT", slot, 100)
        source("MIGRATE", "127.0.0.1", target.port, "", 0, 60_000, "KEYS", *held)
    yield
    for slot, node in product(slots, (target, source)):
        node("CLUSTER", "SETSLOT", slot, "NODE", node_id(target))


def key_count(nodes):
    return sum(node("DBSIZE") for node in nodes)


# The first run has to compile much of Go's standard library.
@pytest.mark.timeout(900)
@pytest.mark.redis
def test_clients_follow_a_reshard_and_a_failover(programs, servers, tmp_path):
    first, second, third, heir = nodes = start_cluster(servers, primaries=3, replicas=1)
    with ExitStack() as running:
        players = []
        for name, command in programs.items():
            players.append(Player(name, command, first.port, tmp_path))
            running.callback(players[-1].stop)
        wait_for_new_rounds(players)

        with half_moved(first, third, [player.name for player in players]):
            wait_for_new_rounds(players)
        wait_agreed(nodes)
        held_before = second("DBSIZE")
        ends = ("--cluster-from", node_id(first), "--cluster-to", node_id(second))
        redis_cli(
            "--cluster", "reshard", first.address, *ends, "--cluster-slots", MOVED_SLOTS, "--cluster-yes"
        )
        wait_agreed(nodes)
        wait_for_new_rounds(players)
        assert second("DBSIZE") > held_before
        assert [line for player in players for line in player.lines() if not line.startswith("ok")] == []

        # The clients were given only this node's address.
        first.kill()
        for node in (second, third, heir):
            node("CONFIG", "SET", "cluster-node-timeout", 3000)
        wait_until(lambda: role(heir) == "master", "the replica to take over")
        wait_for_new_rounds(players)
    assert key_count([second, third, heir]) == KEYS_PER_CLIENT * len(players)
