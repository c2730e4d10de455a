"""Accidents that seeds found in the reconciler, staged step by step."""

import pytest

from tests.simulation.deployment.client import Client
from tests.simulation.deployment.site import CLIENT_IP, KEPT, Site
from tests.simulation.faults import Faults
from tests.simulation.host.network import REFUSED, SILENT, Obstacle
from tests.simulation.host.process import Process
from tests.simulation.host.world import new_world
from tests.simulation.scenes.machine import KEY

CONFIG = {"cluster-node-timeout": "1000"}


def test_the_operator_promotes_the_newest_copy_itself_when_the_sentinels_refuse():
    with new_world(0, verbose=True) as world:
        fields = {"mode": "sentinel", "replicasPerShard": 1, "config": CONFIG}
        site = Site(world, fields)
        assert world.run_until(lambda: site.is_ready, 30)
        replica, primary = sorted(site.data_pods, key=lambda pod: pod.leads)
        site.kill_operator()
        # Sentinels pass over a replica that has been out of touch for ten times down-after.
        site.network.add(obstacle := Obstacle(REFUSED, {replica.ip}, {primary.ip}, None, False))
        site.network.reset(obstacle)
        world.run(15 * site.node_timeout)
        primary.process.kill()
        site.network.remove(obstacle)
        assert world.run_until(lambda: primary.serving and not primary.leads, 5)
        site.start_operator()
        assert world.run_until(lambda: primary.leads or replica.leads, 2)


def test_a_lost_sibling_does_not_delay_the_failover_from_a_primary_that_is_back_empty():
    with new_world(0, verbose=True) as world:
        site = Site(world, {"mode": "sentinel", "replicasPerShard": 2, "config": CONFIG}, addresses=KEPT)
        assert world.run_until(lambda: site.is_ready, 30)
        primary, heir, sibling = write(site, 1)
        world.run(1)
        site.kill_operator()
        sibling.lose_machine()
        primary.process.kill()
        primary.replace_volume()
        site.start_operator()
        assert world.run_until(lambda: heir.leads, 10)
        assert site.witness.look_at(heir) == {b"k": b"1"}


@pytest.mark.parametrize("mode", ["replication", "sentinel"])
def test_a_handover_whose_end_the_operator_missed_is_not_undone(mode):
    with new_world(0, verbose=True) as world:
        site = Site(world, {"mode": mode, "replicasPerShard": 1, "config": CONFIG})
        assert world.run_until(lambda: site.is_ready, 30)
        heir, primary = sorted(site.data_pods, key=lambda pod: pod.leads)
        primary.delete()
        assert world.run_until(lambda: heir.leads, 2, step=0.0001)
        site.kill_operator()
        assert call(site, heir, "SET", "k", "new") == b"OK"
        release = heir.hold()
        heir.process.kill()
        assert world.run_until(lambda: primary.serving and not primary.terminating, 2)
        site.start_operator()
        assert not world.run_until(lambda: primary.leads, 10)
        assert f"To go on without {heir.name}" in site.status.condition("Degraded").message
        release()
        assert world.run_until(lambda: site.is_ready, 60)
        assert [site.witness.look_at(pod) for pod in (primary, heir)] == [{b"k": b"new"}] * 2


@pytest.mark.parametrize("shards", [1, 2])
def test_a_replica_that_had_long_been_silent_does_not_replace_a_pending_primary(shards):
    with new_world(0, verbose=True) as world:
        site = Site(world, {"shards": shards, "replicasPerShard": 1, "config": CONFIG})
        assert world.run_until(lambda: site.is_ready, 30)
        primary, replica = write(site, 1)
        site.network.add(obstacle := Obstacle(SILENT, {replica.ip}, {primary.ip}))
        write(site, 2)
        world.run(10)
        release = primary.hold()
        primary.process.kill()
        site.network.remove(obstacle)
        assert not world.run_until(lambda: replica.leads, 20)
        assert "may be far behind" in site.status.condition("Degraded").message
        release()
        assert world.run_until(lambda: site.is_ready, 60)
        assert [site.witness.look_at(pod) for pod in (primary, replica)] == [{b"k": b"2"}] * 2


def test_a_replica_that_missed_nothing_in_its_silence_replaces_a_pending_primary():
    with new_world(0, verbose=True) as world:
        site = Site(world, {"shards": 1, "replicasPerShard": 1, "config": CONFIG})
        assert world.run_until(lambda: site.is_ready, 30)
        primary, replica = write(site, 1)
        world.run(1)
        site.network.add(Obstacle(SILENT, {replica.ip}, {primary.ip}))
        world.run(10)
        primary.hold()
        primary.process.kill()
        assert world.run_until(lambda: replica.leads, 20)
        assert site.witness.look_at(replica) == {b"k": b"1"}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "fields",
    [
        {"shards": 1},
        {"shards": 3},
        {"shards": 3, "durability": "sync"},
        {"mode": "replication"},
        {"mode": "sentinel"},
    ],
    ids=str,
)
def test_a_half_open_link_to_a_new_volume_does_not_cost_the_replica_its_copy(fields, seed):
    with new_world(seed, verbose=True) as world:
        config = {"cluster-node-timeout": "5000"}
        site = Site(world, fields | {"replicasPerShard": 1, "config": config}, addresses=KEPT)
        assert world.run_until(lambda: site.is_ready, 30)
        primary, replica = write(site, 1)
        world.run(2 + seed / 8)
        primary.lose_machine()
        world.run(3)
        if primary.stranded:
            primary.replace_volume()
        assert world.run_until(lambda: replica.leads and site.is_ready, 120)
        assert [site.witness.look_at(pod) for pod in (primary, replica)] == [{b"k": b"1"}] * 2


def test_the_user_is_asked_about_a_lost_target_of_a_move_whose_last_failover_went_unseen():
    with new_world(0, verbose=True) as world:
        site = Site(world, {"shards": 3, "replicasPerShard": 1, "config": CONFIG})
        assert world.run_until(lambda: site.is_ready, 30)
        source, _ = write(site, 1)
        site.kill_operator()
        target = next(row for row in site.status.shards if row.shard != source.shard)
        slot = site.status.shards[source.shard].slots.split("-")[0]
        assert call(site, source, "CLUSTER", "SETSLOT", slot, "MIGRATING", target.primary_id) == b"OK"
        for pod in sorted(site.data_pods, key=lambda pod: not pod.leads):
            if pod.shard == target.shard:
                assert world.run_until(lambda pod=pod: pod.leads, 10)
                world.run(2)
                site.history.note("wipe", pod)
                pod.lose_machine()
        site.start_operator()
        faults = Faults(site)
        for _ in range(3):
            assert world.run_until(faults.give_word, 30, step=5)
        assert world.run_until(lambda: site.is_ready, 60)
        assert site.witness.look_at(source) == {b"k": b"1"}


def test_a_machine_that_dies_in_a_migrate_does_not_hold_the_reconciler_for_long():
    with new_world(0, verbose=True) as world:
        site = durable_site(world, replicas=1)
        primary, _ = write(site, 1, key=KEY)

        def strike(end, segment):
            if b"RESTORE-ASKING" in segment and not primary.powered_off:
                world.after(0, primary.cut_power)

        site.network.taps.append(strike)
        site.change(shards=4)
        assert world.run_until(lambda: primary.powered_off, 30)
        assert world.run_until(lambda: site.status.shards[primary.shard].primary != primary.name, 20)


def call(site, pod, *command):
    client = Process("client", site.network, CLIENT_IP)
    task = client.loop.create_task(Client(site, 1).call_at(pod.ip, pod.port, command))
    assert site.world.run_until(task.done, 2, step=0.001)
    return task.result()[0]


def write(site, value, key="k"):
    """Returns the primary that took it, and its replicas."""
    client = Process("client", site.network, CLIENT_IP)
    task = client.loop.create_task(Client(site, 1).run("SET", key, value))
    assert site.world.run_until(task.done, 2)
    _, primary = task.result()
    return primary, *(pod for pod in site.data_pods if pod.shard == primary.shard and pod is not primary)


def keep_away(site, pod):
    """Until it is dropped from the in-sync set. Returns what lets it back."""
    release = pod.hold()
    pod.process.kill()
    site.world.run(2 * site.node_timeout)
    return release


def lose_log(pod):
    pod.process.kill()
    pod.volume.put("appendonlydir", None)


def durable_site(world, replicas):
    site = Site(world, {"durability": "sync", "shards": 3, "replicasPerShard": replicas, "config": CONFIG})
    assert world.run_until(lambda: site.is_ready, 30)
    return site


def test_a_primary_that_holds_its_replies_for_a_lost_replica_is_repaired_while_a_slot_is_open():
    with new_world(0, verbose=True) as world:
        site = durable_site(world, replicas=1)
        survivor, _ = write(site, 1)
        site.kill_operator()
        other = next(row for row in site.status.shards if row.shard != survivor.shard)
        call(site, survivor, "CLUSTER", "SETSLOT", other.slots.split("-")[0], "IMPORTING", other.primary_id)
        for pod in site.data_pods:
            if pod is not survivor:
                site.history.note("wipe", pod)
                pod.lose_machine()
        # Its replica's ticket has lost most of its witnesses, so this write holds up every later reply.
        client = Process("client", site.network, CLIENT_IP)
        client.loop.create_task(Client(site, 1).call_at(survivor.ip, survivor.port, ("SET", "k", 1)))
        site.start_operator()
        for _ in range(2):
            assert world.run_until(Faults(site).give_word, 60, step=5)
        assert world.run_until(lambda: site.is_ready, 60)
        assert site.witness.look_at(survivor) == {b"k": b"1"}


def test_the_user_is_not_asked_to_give_up_a_primary_that_is_only_busy():
    with new_world(0, verbose=True) as world:
        site = durable_site(world, replicas=1)
        primary, _ = write(site, 1)
        primary.process.compute(15)
        assert not world.run_until(Faults(site).asked_for, 14)
        assert "no primary that answers" in site.status.condition("Degraded").message


def test_the_user_is_asked_when_the_only_copy_left_was_dropped_from_the_in_sync_set():
    with new_world(0, verbose=True) as world:
        site = durable_site(world, replicas=1)
        primary, replica = write(site, 1)
        release = keep_away(site, replica)
        lose_log(primary)
        release()
        world.run(20 * site.node_timeout)
        assert not replica.leads
        assert f"{replica.name} holds more" in site.status.condition("Degraded").message
        site.history.note("wipe", primary)
        assert Faults(site).give_word()
        assert world.run_until(lambda: site.is_ready, 10)
        assert [site.witness.look_at(pod) for pod in (primary, replica)] == [{b"k": b"1"}] * 2


@pytest.mark.parametrize("pending", [False, True])
def test_a_dropped_replica_is_not_offered_without_a_word_of_the_one_that_is_away(pending):
    with new_world(0, verbose=True) as world:
        site = durable_site(world, replicas=2)
        primary, current, dropped = write(site, 1)
        release_dropped = keep_away(site, dropped)
        write(site, 2)
        if pending:
            release_current = current.hold()
            current.delete()
        else:
            release_current = current.cut_power()
        lose_log(primary)
        release_dropped()
        world.run(20 * site.node_timeout)
        assert len(Faults(site).asked_for()) == pending
        assert (f"Bring back {current.name}" in site.status.condition("Degraded").message) == pending
        release_current()
        assert world.run_until(lambda: site.is_ready, 20)
        assert [site.witness.look_at(pod) for pod in (primary, current, dropped)] == [{b"k": b"2"}] * 3


@pytest.mark.parametrize("comes_back", [True, False])
def test_the_user_is_asked_when_the_only_copy_left_is_with_a_replaced_primary(comes_back):
    with new_world(0, verbose=True) as world:
        site = durable_site(world, replicas=1)
        former, primary = write(site, 1)
        release = keep_away(site, former)
        assert primary.leads
        lose_log(primary)
        site.history.note("wipe", primary)
        world.run(20 * site.node_timeout)
        assert f"{primary.name} waits for a replica" in site.status.condition("Degraded").message
        if comes_back:
            release()
            world.run(20 * site.node_timeout)
            assert f"{former.name} holds more" in site.status.condition("Degraded").message
        assert Faults(site).give_word()
        if not comes_back:
            world.run(10)
            write(site, 2)
            release()
        assert world.run_until(lambda: site.is_ready, 20)
        served = {b"k": b"1" if comes_back else b"2"}
        assert [site.witness.look_at(pod) for pod in (former, primary)] == [served] * 2
