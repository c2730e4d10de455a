"""What follows a stall of a node's event loop."""

import pytest

from tests.simulation.cluster.test_scenarios import TIMEOUT, formed


@pytest.mark.parametrize("seed", range(3))
def test_a_primary_that_stalled_with_its_pings_unanswered_serves_again_at_once(seed):
    cluster, [(primary,), *_] = formed(seed, shards=5, replicas=0)
    for peer in primary.view.peers:
        primary.do(primary.core.gossip.ping, peer)
    primary.process.pause()
    # Longer than its right to serve lasts, and too short for anyone to suspect it.
    cluster.world.run(TIMEOUT - 50)
    primary.process.resume()
    cluster.world.run(300)
    assert primary.view.cluster_ok
