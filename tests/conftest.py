from collections import Counter

import pytest

from tests.support.servers import Servers


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """Parallel workers take the longest files first, so that none is left to finish alone."""
    if hasattr(config, "workerinput"):
        sizes = Counter(item.path for item in items)
        long = {item.path for item in items if item.get_closest_marker("long")}
        items.sort(key=lambda item: (item.path not in long, -sizes[item.path], item.path))


@pytest.fixture
def servers(tmp_path):
    """Starts servers that live for one test."""
    with Servers(tmp_path) as started:
        yield started


@pytest.fixture(scope="module")
def module_servers(tmp_path_factory):
    with Servers(tmp_path_factory.mktemp("servers")) as started:
        yield started


@pytest.fixture(scope="module")
def node(module_servers):
    """A standalone node that a module's tests share. Tests that change its configuration start their own."""
    return module_servers.start()


@pytest.fixture(scope="module")
def reference(module_servers, needs_redis):
    """Likewise, a real Redis."""
    return module_servers.start("redis")


@pytest.fixture
def db(node):
    """A new connection to the shared node, which has been emptied."""
    with node.connect() as wire:
        wire("FLUSHALL")
        yield wire


@pytest.fixture(params=[2, 3], ids=["resp2", "resp3"])
def both(request, node, reference):
    """A connection to the node and one to Redis, both empty, once in each protocol."""
    with node.connect(protocol=request.param) as ours, reference.connect(protocol=request.param) as theirs:
        ours("FLUSHALL")
        theirs("FLUSHALL")
        yield ours, theirs
