"""The fixtures. Every pytest run loads this file, so it imports nothing until one is used."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from slotkeeper_operator.sharing import SharedClusters
    from slotkeeper_operator.testing import LocalCluster

# Quick enough that a test does not sit waiting for a failover.
_TEST_CONFIG = {"cluster-node-timeout": 2000}


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers",
        "redis_cluster(**spec): the manifest's fields, in snake case, for the fixtures redis_cluster and "
        "shared_redis_cluster",
    )


@pytest.fixture
def redis_cluster(request: pytest.FixtureRequest) -> Iterator["LocalCluster"]:
    """A ready cluster of the test's own: 3 shards with a replica each, unless the marker says otherwise."""
    from slotkeeper_operator.testing import LocalCluster

    with LocalCluster(**_spec(request)) as cluster:
        yield cluster


@pytest.fixture
def shared_redis_cluster(
    request: pytest.FixtureRequest, _shared_redis_clusters: "SharedClusters"
) -> Iterator["LocalCluster"]:
    """The same, but emptied and kept for the next test that has the same marker."""
    cluster = _shared_redis_clusters.lend(_spec(request))
    yield cluster
    cluster.close_clients()


@pytest.fixture(scope="session")
def _shared_redis_clusters() -> Iterator["SharedClusters"]:
    from slotkeeper_operator.sharing import SharedClusters

    clusters = SharedClusters()
    yield clusters
    clusters.stop()


def _spec(request: pytest.FixtureRequest) -> dict[str, Any]:
    marker = request.node.get_closest_marker("redis_cluster")
    if marker and marker.args:
        raise pytest.UsageError("the redis_cluster marker takes only keywords, as in redis_cluster(shards=3)")
    spec = dict(marker.kwargs) if marker else {}
    return spec | {"config": _TEST_CONFIG | spec.get("config", {})}
