"""Clusters that the last release made, under the present operator and then on the present image."""

from contextlib import ExitStack

import pytest

from slotkeeper_operator.runtime.kubernetes import kinds
from tests.e2e.kube import eventually, run, uids
from tests.e2e.redis_cluster import manifest, running
from tests.e2e.site import CRD, IMAGE, RELEASED_IMAGE, ROOT, use_crd
from tests.support.released import COMMIT

DURABILITIES = ["async", "sync"]
SPECS = {durability: {"durability": durability} for durability in DURABILITIES} | {
    "sentinel": {"mode": "sentinel", "resources": {"limits": {"memory": "300Mi"}}}
}


@pytest.fixture(scope="module")
def inherited(site):
    """By name: a cluster with keys, and the lives of its nodes before the operator was upgraded.

    The CRD is upgraded last, as by someone who knew only of `helm upgrade`.
    """
    with ExitStack() as cleanup:
        clusters = {}
        use_crd(run("git", "-C", str(ROOT), "show", f"{COMMIT}:{CRD}"))
        try:
            site.install(RELEASED_IMAGE)
            try:
                for name, spec in SPECS.items():
                    cluster = cleanup.enter_context(running(site, manifest(f"old-{name}", **spec)))
                    clusters[name] = cluster, cluster.lives()
            finally:
                site.install()
            for cluster, _ in clusters.values():
                # A new generation, so that Ready is the present operator's word.
                cluster.patch(config={"maxmemory-samples": 6})
                cluster.wait_ready()
        finally:
            use_crd()
        yield clusters


def test_upgrading_the_operator_restarts_no_pod_and_sets_no_maxmemory(inherited):
    for cluster, lives in inherited.values():
        eventually(lambda c=cluster: len(c.status().conditions) == 4, "the new condition")
        assert cluster.lives() == lives
    limited, _ = inherited["sentinel"]
    assert limited.command("old-sentinel", "CONFIG", "GET", "maxmemory")[1] == "0"
    assert [event["type"] for event in limited.events() if event["reason"] == "NoMaxmemory"] == ["Warning"]
    limited.purge()


def positions_reported(cluster):
    return {"\nposition:" in cluster.command(pod, "INFO", "replication") for pod in cluster.pods()}


@pytest.mark.parametrize("durability", DURABILITIES)
def test_a_cluster_of_the_last_release_is_taken_over_and_rolled_and_loses_no_write(inherited, durability):
    cluster, lives = inherited[durability]
    volumes = uids(cluster.parts(kinds.CLAIM))
    with cluster.under_load():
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
