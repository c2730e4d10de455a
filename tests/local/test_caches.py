"""`onDataLoss: serve`."""

import pytest

from slotkeeper_operator.status import Role
from tests.local.support import (
    QUICK_FAILOVER,
    assert_slots_settled,
    await_degraded,
    await_replication,
    cluster_of,
    events,
    fill,
    lose_volume,
    missing,
)
from tests.support.waiting import wait_until

SERVE = {"on_data_loss": "serve", "config": QUICK_FAILOVER}
KEYS = 300


def test_a_lost_shard_serves_again_but_one_that_is_only_late_is_waited_for():
    with cluster_of(3, 0, **SERVE) as cluster:
        fill(cluster.client(), KEYS)
        late = cluster.primary(0)
        cluster.kill(late)
        await_degraded(cluster, "SlotsUnavailable")
        cluster.revive(late)
        cluster.wait_until_ready()
        assert missing(cluster.client(), KEYS) == []
        assert events(cluster, "DataLossAccepted") == []

        held = cluster.node(lost := cluster.primary(1)).dbsize()
        lose_volume(cluster, lost)
        cluster.revive(lost)
        cluster.wait_until_ready()
        assert_slots_settled(cluster)
        assert len(missing(cluster.client(), KEYS)) == held
        assert "every copy of slots" in events(cluster, "DataLossAccepted")[0]


def test_a_replica_is_served_when_the_only_primary_cannot_start():
    with cluster_of(1, 1, mode="replication", **SERVE) as cluster:
        fill(cluster.node(old := cluster.primary()), KEYS)
        await_replication(cluster)
        cluster.kill(old)
        assert missing(cluster.node(cluster.primary()), KEYS) == []
        cluster.revive(old)
        cluster.wait_until_ready()
        assert cluster.replicas() == [old]


@pytest.mark.parametrize("mode", ["replication", "sentinel"])
def test_an_empty_replica_is_not_served_over_a_copy_that_is_only_late(mode):
    with cluster_of(1, 1, mode=mode, **SERVE) as cluster:
        late, (emptied,) = cluster.primary(), cluster.replicas()
        fill(cluster.node(late), KEYS)
        lose_volume(cluster, emptied)
        cluster.kill(late)
        await_degraded(cluster, "PrimaryUnavailable")
        cluster.revive(emptied)
        wait_until(
            lambda: any(
                member.role is not Role.UNKNOWN for member in cluster.folder.status().shards[0].members
            ),
            "the reconciler to have judged the empty member",
        )
        cluster.revive(late)
        cluster.wait_until_ready()
        assert missing(cluster.node(cluster.primary()), KEYS) == []
        assert events(cluster, "DataLossAccepted") == []
