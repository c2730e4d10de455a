import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.needs import NEEDS, NOTHING

CHECKOUT = Path(__file__).parents[2]
SORTED = """
import pytest

@pytest.fixture
def servers(): ...

@pytest.fixture
def disk(needs_root): ...

def test_plain(): ...

@pytest.mark.parametrize("engines", [("slotkeeper", "redis"), "released", "slotkeeper"], ids=list("abc"))
def test_engines(servers, engines): ...

@pytest.mark.parametrize("word", ["redis"])
def test_no_server(word): ...

@pytest.mark.redis
def test_two_needs(disk): ...

@pytest.mark.toolchains
def test_marked(): ...

def test_later_servers(needs_peers): ...
"""
BY_TARGET = {
    NOTHING: {"test_plain", "test_engines[c]", "test_no_server[redis]"},
    "redis": {"test_engines[a]"},
    "peers": {"test_later_servers"},
    "history": {"test_engines[b]"},
    "toolchains": {"test_marked"},
    "root": {"test_two_needs"},
}
CALLING = """
import subprocess
import pytest

def test_undeclared():
    subprocess.run(["sh", "-c", "redis-cli || true"], check=True)

@pytest.mark.redis
def test_declared():
    subprocess.run(["redis-cli"], check=True)

@pytest.mark.redis
def test_unlisted():
    subprocess.run(["rarity"], check=True)
"""


def run_pytest(project, text, *options):
    """On a machine that has a `redis-cli` and a `rarity`."""
    (project / "test_project.py").write_text(text)
    for program in ("redis-cli", "rarity"):
        (project / program).write_text("#!/bin/sh\n")
        (project / program).chmod(0o755)
    command = [sys.executable, "-m", "pytest", "--disable-plugin-autoload", "-p", "tests.needs.plugin", "-v"]
    environment = {"PATH": f"{project}{os.pathsep}{os.environ['PATH']}", "PYTHONPATH": str(CHECKOUT)}
    done = subprocess.run([*command, *options], cwd=project, env=environment, capture_output=True, text=True)
    return done.stdout


def passed(output):
    return set(re.findall(r"::(\S+) PASSED", output))


@pytest.mark.parametrize("target", [NOTHING, *NEEDS])
def test_each_test_belongs_to_one_target(tmp_path, target):
    assert passed(run_pytest(tmp_path, SORTED, "--needs", target)) == BY_TARGET[target]


def test_by_default_only_those_run_that_need_nothing(tmp_path):
    assert passed(run_pytest(tmp_path, SORTED)) == BY_TARGET[NOTHING]


def test_a_path_that_is_named_runs_whole(tmp_path):
    assert passed(run_pytest(tmp_path, SORTED, "test_project.py")) == set().union(*BY_TARGET.values())


def test_a_program_that_is_not_declared_fails_the_test_although_the_machine_has_it(tmp_path):
    output = run_pytest(tmp_path, CALLING, "test_project.py")
    assert passed(output) == {"test_declared"}
    assert "It ran redis-cli, so it needs @pytest.mark.redis" in output
    assert "No such file or directory: 'rarity'" in output


def test_the_makefile_has_a_target_for_each_need():
    [listed] = re.findall(r"^NEEDS := (.*)$", (CHECKOUT / "Makefile").read_text(), re.MULTILINE)
    assert listed.split() == list(NEEDS)
