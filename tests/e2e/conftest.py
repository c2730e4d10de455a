import pytest

from slotkeeper_operator.runtime.kubernetes import kinds
from tests.e2e.kube import PATIENCE, eventually, run
from tests.e2e.machines import MACHINES
from tests.e2e.redis_cluster import RedisCluster, example
from tests.e2e.site import open_site

LONGEST_TEST = 900
FAILED = pytest.StashKey[bool]()


def pytest_collection_modifyitems(config, items):
    """On a cluster that is known only by its KUBECONFIG, nobody's machines are switched off."""
    for item in items:
        item.add_marker(pytest.mark.timeout(LONGEST_TEST))
    if MACHINES is None:
        config.hook.pytest_deselected(items=[item for item in items if "machines" in item.fixturenames])
        items[:] = [item for item in items if "machines" not in item.fixturenames]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.failed:
        item.stash[FAILED] = True
        if site := item.funcargs.get("site"):
            report.sections.append(("Kubernetes", site.describe()))
    return report


@pytest.fixture(scope="session")
def site():
    with open_site() as opened:
        yield opened


@pytest.fixture
def machines():
    return MACHINES


@pytest.fixture
def demo(site, request):
    """Three shards with keys, shared by most tests. Each leaves it Ready; after a failure it is made anew.

    Its primaries stay where a test puts them.
    """
    cluster = RedisCluster(site, example("cluster", spreadPrimaries=False))
    if cluster.get() is None:
        eventually(lambda: not cluster.parts(kinds.CLAIM), "older volumes to go")
        cluster.create()
    cluster.wait_ready()
    yield cluster
    if request.node.stash.get(FAILED, False):
        cluster.purge()


@pytest.fixture
def stop_machine(machines):
    stopped = []

    def stop(machine):
        machines.stop(machine)
        stopped.append(machine)

    def start_again():
        while stopped:
            machines.start(machine := stopped.pop())
            run(
                "kubectl",
                "wait",
                "--for=create",
                "--for=condition=Ready",
                f"node/{machine}",
                f"--timeout={PATIENCE}s",
            )

    stop.start_again = start_again
    yield stop
    start_again()
