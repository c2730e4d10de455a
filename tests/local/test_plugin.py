import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from slotkeeper_operator.runtime.local.folder import Folder
from slotkeeper_operator.spec import ManifestError
from slotkeeper_operator.testing import ClusterError, LocalCluster
from tests.local.support import ENGINE
from tests.support.processes import living_processes
from tests.support.waiting import wait_until

PROJECT_TESTS = f"""
import pytest

@pytest.mark.redis_cluster(replicas_per_shard=1, engine={ENGINE!r})
def test_failover(redis_cluster):
    redis_cluster.client().set("key", "value")
    for shard in range(3):
        assert redis_cluster.node(redis_cluster.primary(shard)).ping()
    old = redis_cluster.primary(1)
    assert redis_cluster.fail_over(1) != old
    assert redis_cluster.replicas(1) == [old]

@pytest.mark.redis_cluster(shards=1, replicas_per_shard=0, engine={ENGINE!r})
def test_that_fails(redis_cluster):
    raise RuntimeError("on purpose")
"""


def run_pytest(project, text, *options):
    (project / "test_project.py").write_text(text)
    (project / "scratch").mkdir()
    # Named outright, so that it does not matter how the package was installed.
    plugins = ["--disable-plugin-autoload", "-p", "xdist.plugin", "-p", "slotkeeper_operator.pytest_plugin"]
    command = [
        sys.executable,
        "-m",
        "pytest",
        "--strict-markers",
        "-p",
        "no:cacheprovider",
        *plugins,
        *options,
    ]
    environment = {"PATH": os.environ["PATH"], "TMPDIR": str(project / "scratch")}
    return subprocess.run(command, cwd=project, env=environment, capture_output=True, text=True).stdout


def processes_naming(path):
    return [process for process in living_processes() if str(path) in process.command]


def test_the_fixture_works_under_xdist_and_leaves_nothing_behind(tmp_path):
    output = run_pytest(tmp_path, PROJECT_TESTS, "-n", "2")
    assert "1 failed, 1 passed" in output, output
    assert "RuntimeError: on purpose" in output
    assert list((tmp_path / "scratch").glob("slotkeeper-*")) == []
    assert processes_naming(tmp_path / "scratch") == []


def test_the_shared_fixture_keeps_one_cluster_and_leaves_nothing_behind(tmp_path):
    text = f"""
import pytest

folders = set()

@pytest.mark.redis_cluster(shards=1, engine={ENGINE!r})
@pytest.mark.parametrize("turn", range(3))
def test_counter(shared_redis_cluster, turn):
    assert shared_redis_cluster.client().incr("visits") == 1
    folders.add(shared_redis_cluster.folder.path)
    assert len(folders) == 1
"""
    output = run_pytest(tmp_path, text)
    assert "3 passed" in output, output
    assert list((tmp_path / "scratch").glob("slotkeeper-*")) == []
    assert processes_naming(tmp_path / "scratch") == []


def test_the_plugin_imports_nothing_until_it_is_used(tmp_path):
    text = "import sys\ndef test_light():\n    assert not {'redis', 'pydantic'} & set(sys.modules)\n"
    assert "1 passed" in run_pytest(tmp_path, text)


def test_the_nodes_end_even_if_their_owner_is_killed():
    script = (
        "from slotkeeper_operator.testing import LocalCluster\n"
        f"with LocalCluster(shards=1, replicas_per_shard=0, engine={ENGINE!r}) as cluster:\n"
        "    input(f'{cluster.folder.path}\\n')"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as owner:
        folder = Folder(Path(owner.stdout.readline().decode().strip()))
        ((member, _),) = folder.members()
        assert member.process.held
        owner.send_signal(signal.SIGKILL)
    wait_until(lambda: not folder.path.exists(), "the cluster to be cleared away")
    wait_until(lambda: processes_naming(folder.path) == [], "its processes to end")


def test_misuse_of_the_handle_is_explained():
    with pytest.raises(ManifestError, match="did you mean shards"):
        LocalCluster(shard=3)
    with pytest.raises(ClusterError, match="is not running"):
        LocalCluster().client()


def test_a_marker_with_no_keyword_is_explained(tmp_path):
    text = "import pytest\n@pytest.mark.redis_cluster(3)\ndef test_three(redis_cluster): ...\n"
    assert "the redis_cluster marker takes only keywords" in run_pytest(tmp_path, text)
