"""The `redis_cluster` fixture. Every pytest run loads this file, so it imports nothing until it is used."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from slotkeeper_operator.testing import LocalCluster

# Quick enough that a test does not sit waiting for a failover.
_TEST_CONFIG = {"cluster-node-timeout": 2000}


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers",
        "redis_cluster(**spec): the manifest's fields, in snake case, for the redis_cluster fixture",
    )


@pytest.fixture
def redis_cluster(request: pytest.FixtureRequest) -> Iterator["LocalCluster"]:
    """A ready cluster of the test's own: 3 shards with a replica each, unless the marker says otherwise."""
    from slotkeeper_operator.testing import LocalCluster

    marker = request.node.get_closest_marker("redis_cluster")
    if marker and marker.args:
        raise pytest.UsageError("the redis_cluster marker takes only keywords, as in redis_cluster(shards=3)")
    spec = dict(marker.kwargs) if marker else {}
    spec["config"] = _TEST_CONFIG | spec.get("config", {})
    with LocalCluster(**spec) as cluster:
        yield cluster
