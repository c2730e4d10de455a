"""`durability: sync` in the manifest."""

import signal

from tests.local.support import assert_whole, cluster_of, condition, events, fill, node_id, pids, writing
from tests.support.waiting import wait_until


def in_sync(cluster):
    return [member.name for member in cluster.status().members if member.in_sync]


def test_it_is_switched_on_live_shown_in_the_status_and_kept_through_changes():
    with cluster_of(3, engine="slotkeeper") as cluster:
        fill(cluster.client(), 200)
        before = pids(cluster)
        assert in_sync(cluster) == []
        cluster.apply(durability="sync")
        assert pids(cluster) == before
        assert in_sync(cluster) == ["test-0-1", "test-1-1", "test-2-1"]

        with writing(cluster.client) as writer:
            cluster.folder.member("test-0-1").process.send(signal.SIGSTOP)
            primary = cluster.node("test-0-0")
            wait_until(lambda: primary.info("replication")["durability_in_sync_replicas"] == 0, "the drop")
            cluster.folder.member("test-0-1").process.send(signal.SIGCONT)
            cluster.wait_until_ready()
            cluster.fail_over(1)
            cluster.scale(shards=2)

        assert in_sync(cluster) == [*cluster.replicas(0), *cluster.replicas(1)]
        assert writer.lost() == []
        assert not any("without an election" in line for line in events(cluster, "Promoting"))
        assert_whole(cluster, 200)


def test_a_restarted_primary_waits_for_its_replica_until_the_user_gives_that_up():
    with cluster_of(1, engine="slotkeeper", durability="sync") as cluster:
        fill(cluster.client(), 200)
        primary_id = node_id(cluster, "test-0-0")
        cluster.kill("test-0-1")
        cluster.kill("test-0-0")
        cluster.revive("test-0-0")
        wait_until(lambda: f"add {primary_id} to" in condition(cluster, "Degraded").message, "the advice")

        cluster.apply(accept_data_loss=[primary_id], wait=False)
        wait_until(lambda: cluster.node("test-0-0").cluster("INFO")["cluster_state"] == "ok", "it to serve")
        cluster.revive("test-0-1")
        assert_whole(cluster, 200)
