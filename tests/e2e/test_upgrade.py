"""Clusters that the last release made, under the present operator and then on the present image."""

from contextlib import ExitStack

import pytest

from slotkeeper_operator.runtime.kubernetes import kinds
from tests.e2e.kube import uids
from tests.e2e.redis_cluster import manifest, running
from tests.e2e.site import IMAGE, RELEASED_IMAGE

DURABILITIES = ["async", "sync"]


@pytest.fixture(scope="module")
def inherited(site):
    """By durability: a cluster with keys, and the lives of its nodes before the operator was upgraded."""
    with ExitStack() as cleanup:
        clusters = {}
        site.install(RELEASED_IMAGE)
        try:
            for durability in DURABILITIES:
                document = manifest(f"old-{durability}", shards=3, replicasPerShard=1, durability=durability)
                cluster = cleanup.enter_context(running(site, document))
                clusters[durability] = cluster, cluster.lives()
        finally:
            site.install()
        yield clusters


def positions_reported(cluster):
    return {"\nposition:" in cluster.command(pod, "INFO", "replication") for pod in cluster.pods()}


@pytest.mark.parametrize("durability", DURABILITIES)
def test_a_cluster_of_the_last_release_is_taken_over_and_rolled_and_loses_no_write(inherited, durability):
    cluster, lives = inherited[durability]
    volumes = uids(cluster.parts(kinds.CLAIM))
    with cluster.under_load():
        # A new generation, so that Ready is the present operator's word.
        cluster.patch(config={"maxmemory-samples": 7})
        cluster.wait_ready()
        assert cluster.lives() == lives
        assert cluster.images() == {RELEASED_IMAGE}
        assert positions_reported(cluster) == {False}

        cluster.patch(image=IMAGE)
        cluster.assert_whole()
    assert cluster.images() == {IMAGE}
    assert positions_reported(cluster) == {True}
    assert uids(cluster.parts(kinds.CLAIM)) == volumes
    for pod in cluster.pods():
        assert cluster.command(pod, "CONFIG", "GET", "durability")[1] == durability
