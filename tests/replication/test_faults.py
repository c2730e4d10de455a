"""A short run of the fault test, and the check that it ends with."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.replication.faults.history import Append, History

NO_HARM = {"lost": 0, "doubled": 0, "reordered": 0, "vanished": 0}


def run_faults(folder, *options):
    command = [sys.executable, "-m", "tests.replication.faults", *map(str, ("--keep", folder, *options))]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], stdout=subprocess.PIPE, text=True)
    assert done.stdout, "the run ended without a verdict"
    return json.loads(done.stdout)


@pytest.mark.timeout(600)
@pytest.mark.root
def test_no_acknowledged_append_is_harmed(tmp_path):
    # `sync` must not depend on appendfsync.
    verdict = run_faults(tmp_path, "--faults", 8, "--each-harm", "--appendfsync", "no")
    assert min(verdict[harm] for harm in ("torn_logs", "wiped_logs", "long_absences")) > 0
    assert verdict["acknowledged"] > 0
    assert verdict["moves"] > 0
    assert not verdict["stuck"]
    assert verdict.items() >= NO_HARM.items()


@pytest.mark.timeout(600)
@pytest.mark.root
@pytest.mark.redis
def test_redis_loses_appends_under_the_same_schedule(tmp_path):
    """Its slots stay put, because a failover during a move can leave Redis with a slot that nobody serves."""
    assert run_faults(tmp_path, "--faults", 1, "--engine", "redis", "--no-resharding")["lost"] > 0


@pytest.mark.root
def test_a_power_cut_loses_appends_that_were_not_synced(tmp_path):
    """A cut at random may spare every append on one of the two disks."""
    unsafe = ("--durability", "async", "--appendfsync", "no", "--no-resharding")
    accident = "shard loses all that was not synced"
    assert run_faults(tmp_path, "--faults", 1, "--only", accident, *unsafe)["lost"] > 0


@pytest.mark.parametrize(
    ("final", "harms"),
    [
        ([b"a", b"b", b"unanswered"], set()),
        ([b"a"], {"lost", "vanished"}),
        ([b"a", b"b", b"c", b"c"], {"doubled"}),
        ([b"b", b"a"], {"reordered", "vanished"}),
    ],
)
def test_the_check_sees_each_kind_of_harm(final, harms):
    history = History()
    history.appends["list"] = [Append(b"a", 0, 1, 1), Append(b"b", 2, 3, 2)]
    history.note_read("list", [b"a", b"b"])
    verdict = history.verdict(lambda _: final)
    assert {harm for harm in NO_HARM if verdict[harm]} == harms
