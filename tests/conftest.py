from collections import Counter
from contextlib import ExitStack

import pytest

from tests.support.peers import REPORTED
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


@pytest.fixture(scope="module")
def reported(module_servers, needs_peers):
    """Likewise, a Redis of the version that the node reports."""
    return module_servers.start(REPORTED)


@pytest.fixture
def db(node):
    """A new connection to the shared node, which has been emptied."""
    with node.connect() as wire:
        wire("FLUSHALL")
        yield wire


@pytest.fixture(params=[2, 3], ids=["resp2", "resp3"])
def beside(request, node):
    """Given a server, returns a connection to the node and one to it, both empty. Once in each protocol."""
    with ExitStack() as stack:

        def connect(other):
            wires = [stack.enter_context(each.connect(protocol=request.param)) for each in (node, other)]
            for wire in wires:
                wire("FLUSHALL")
            return tuple(wires)

        yield connect


@pytest.fixture
def both(beside, reference):
    """With Redis 7.0."""
    return beside(reference)


@pytest.fixture
def both_today(beside, reported):
    """With the Redis that the node reports, for what has been added or changed since 7.0."""
    return beside(reported)
