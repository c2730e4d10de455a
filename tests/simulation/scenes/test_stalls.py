"""What follows a stall of a node's event loop, or of its disk."""

import pytest

from tests.simulation.scenes.cluster import TIMEOUT, seeds
from tests.simulation.scenes.machine import KEY


@seeds
def test_a_primary_that_stalled_with_its_pings_unanswered_serves_again_at_once(formed):
    cluster, [(primary,), *_] = formed(shards=5, replicas=0)
    with primary.inside() as core:
        for peer in core.view.peers:
            core.gossip.ping(peer)
    primary.freeze()
    # Longer than its right to serve lasts, and too short for anyone to suspect it.
    cluster.run(TIMEOUT - 0.05)
    primary.thaw()
    cluster.run(0.3)
    assert primary.is_ok


def test_a_slow_disk_delays_no_heartbeat(formed):
    cluster, shards = formed(cluster_node_timeout=1000)
    for member in cluster.machines:
        member.volume.sync_time = 10
    # Every member has a new epoch to save.
    lowest = min((primary for primary, _ in shards), key=lambda primary: primary.view.myself.config_epoch)
    reply = lowest.send("CLUSTER", "BUMPEPOCH")
    assert not cluster.world.run_until(
        lambda: any(member.view.troubled or not member.is_ok for member in cluster.machines), 31, step=0.01
    )
    assert reply.result().startswith(b"BUMPED")


@seeds
@pytest.mark.parametrize("rewritten", [False, True])
def test_a_long_command_does_not_delay_the_fsync_of_earlier_writes(formed, rewritten):
    cluster, [(primary,)] = formed(shards=1, replicas=0)
    primary.write("old")
    cluster.run(cluster.world.random.uniform(0, 1))
    if rewritten:
        primary.call("BGREWRITEAOF")
        cluster.run(0.03)
    primary.call("SET", KEY, "new")
    primary.process.compute(10)
    cluster.run(1)
    assert all(file.synced == len(file.data) for _, file in primary.volume.root.files())
