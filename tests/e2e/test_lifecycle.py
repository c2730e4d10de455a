"""The main job: create, scale, fail over, delete."""

import pytest

from slotkeeper_operator.runtime.kubernetes import kinds
from tests.e2e.kube import PATIENCE, eventually, uids
from tests.e2e.machines import crash
from tests.e2e.redis_cluster import KEYS, example, running
from tests.e2e.site import ApplicationError

GENERATED = (
    kinds.POD,
    kinds.STATEFUL_SET,
    kinds.SERVICE,
    kinds.SECRET,
    kinds.DISRUPTION_BUDGET,
    kinds.NETWORK_POLICY,
)


def test_a_manifest_becomes_a_cluster(demo):
    assert sorted(demo.pods()) == [f"demo-{shard}-{index}" for shard in range(3) for index in range(2)]
    assert len(demo.with_role("primary")) == len(demo.with_role("replica")) == 3
    assert "All 16384 slots covered" in demo.check()
    assert demo.missing() == []


def test_members_of_a_shard_are_on_different_machines(demo):
    for shard in range(3):
        assert demo.machine_of(f"demo-{shard}-0") != demo.machine_of(f"demo-{shard}-1")


def test_scaling_under_load_with_the_operator_killed_mid_rebalance(site, demo):
    source = demo.status().shards[0].primary
    with demo.under_load():
        # This holds up MIGRATE, so that the kill finds slots open however fast the machine is.
        demo.command(source, "CLIENT", "PAUSE", PATIENCE * 1000, "WRITE")
        try:
            demo.scale(4)
            eventually(lambda: "->-" in demo.command(source, "CLUSTER", "NODES"), "slots to open")
            site.kill_operator()
        finally:
            demo.command(source, "CLIENT", "UNPAUSE")
        demo.wait_ready()
    assert [shard.slot_count for shard in demo.status().shards] == [4096] * 4
    with demo.under_load() as writer:
        demo.scale(3)
        demo.wait_ready()
        assert demo.status().shard_count == 3
        with pytest.raises(ApplicationError, match="Moved"):
            demo.command("demo-3-0", "GET", "a")
        eventually(lambda: len(demo.pods()) == len(demo.parts(kinds.CLAIM)) == 6, "the drained shard to go")
    assert writer.errors == {}
    assert "All 16384 slots covered" in demo.check()
    demo.assert_whole()


def test_scaling_in_and_straight_out_again_meets_no_stale_volume(demo):
    def live_claims():
        return {name for name, claim in demo.parts(kinds.CLAIM).items() if not kinds.is_terminating(claim)}

    before = uids(demo.parts(kinds.CLAIM))
    demo.patch(replicasPerShard=0)
    removed = eventually(lambda: before.keys() - live_claims(), "a replica's removal to begin", interval=0.02)
    demo.patch(replicasPerShard=1)
    demo.assert_whole()
    after = uids(demo.parts(kinds.CLAIM))
    assert all(after[claim] != before[claim] for claim in removed)


def test_a_primarys_pod_is_deleted(demo):
    primary = demo.status().shards[0].primary
    with demo.under_load():
        demo.delete_pods(primary)
        demo.assert_whole()
    assert primary in demo.with_role("replica")


def test_a_primary_crashes(demo):
    primary = demo.status().shards[1].primary
    before = demo.lives()[primary]
    with demo.under_load(confirmed=True):
        crash(demo.pods()[primary])
        eventually(lambda: demo.lives().get(primary, before) != before, "a restart", ignoring=KeyError)
        demo.assert_whole()


def test_deleting_removes_all_but_the_volumes_and_applying_again_brings_the_data_back(demo):
    volumes = uids(demo.parts(kinds.CLAIM))
    demo.delete()
    eventually(lambda: not any(map(demo.parts, GENERATED)), "the generated objects to go")
    assert uids(demo.parts(kinds.CLAIM)) == volumes
    demo.apply()
    demo.assert_whole()
    assert uids(demo.parts(kinds.CLAIM)) == volumes


def test_a_cache_runs_on_one_machine_with_no_volumes_and_serves_again_after_a_loss_or_a_roll(site):
    one_machine = {"spec": {"nodeSelector": {"kubernetes.io/hostname": site.safe_machine}}}
    with running(site, example("cache", podTemplate=one_machine)) as cache:
        assert cache.parts(kinds.CLAIM) == {}
        assert cache.command("cache", "CONFIG", "GET", "appendonly") == ["appendonly", "no"]
        cache.scale(2)
        cache.assert_whole()
        assert sorted(cache.pods()) == ["cache-0-0", "cache-1-0"]

        cache.delete_pods("cache-1-0")
        cache.wait_healed()
        assert 0 < len(cache.missing()) < KEYS
        assert "DataLossAccepted" in [event["reason"] for event in cache.events()]
        cache.fill()

        cache.patch(config={"tcp-backlog": 100})
        cache.wait_healed()
        assert len(cache.missing()) == KEYS
        cache.fill()
