import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.ports import free_port

CHECKOUT = Path(__file__).resolve().parents[2]
PROJECT_TEST = """
def test_cluster(redis_cluster):
    client = redis_cluster.client()
    client.set("key", "value")
    redis_cluster.scale(shards=4)
    assert client.get("key") == b"value"
"""

pytestmark = [pytest.mark.history, pytest.mark.redis, pytest.mark.timeout(1800)]


def run(*command, cwd):
    inherited = {
        name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "PYTEST"))
    }
    # Unoptimised, it compiles in a fraction of the time.
    environment = inherited | {"CFLAGS": "-O0 -g0"}
    result = subprocess.run(list(map(str, command)), cwd=cwd, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def install(home, *requirements):
    """Into a new environment. Returns the folder of its programs."""
    run(sys.executable, "-m", "venv", "environment", cwd=home)
    programs = home / "environment" / "bin"
    run(programs / "pip", "install", "--constraint", CHECKOUT / "constraints.txt", *requirements, cwd=home)
    return programs


def assert_up_works(programs, home):
    port = free_port(6)
    try:
        assert "Ready" in run(programs / "slotkeeper", "up", "--detach", "--port", port, cwd=home)
        assert run("redis-cli", "-c", "-p", port, "SET", "key", "value", cwd=home) == "OK\n"
        assert "slotkeeper_version" in run("redis-cli", "-p", port, "INFO", "server", cwd=home)
    finally:
        run(programs / "slotkeeper", "down", "--purge", cwd=home)


def test_from_a_wheel_the_command_and_the_fixture_work(tmp_path):
    # By way of the source distribution, from a clone, so that no leftover of the checkout can stand in.
    run("git", "clone", CHECKOUT, "clone", cwd=tmp_path)
    run(sys.executable, "-m", "build", "--outdir", "built", "clone", cwd=tmp_path)
    (wheel,) = (tmp_path / "built").glob("*.whl")
    (project := tmp_path / "project").mkdir()
    programs = install(project, wheel, "pytest")
    assert_up_works(programs, project)
    (project / "test_project.py").write_text(PROJECT_TEST)
    assert "1 passed" in run(programs / "pytest", "test_project.py", cwd=project)


def test_from_a_git_url_the_command_works(tmp_path):
    assert_up_works(install(tmp_path, f"git+file://{CHECKOUT}"), tmp_path)
