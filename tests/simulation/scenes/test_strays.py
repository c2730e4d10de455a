"""Copies of moved keys that stay behind on the source's shard. The slot is that of KEY."""

import pytest

from tests.simulation.deployment import probe
from tests.simulation.deployment.pod import NODE_PORT
from tests.simulation.scenes.machine import KEY, RefusedError


def move(cluster, source, target):
    target.call("CLUSTER", "SETSLOT", 0, "IMPORTING", source.id)
    source.call("CLUSTER", "SETSLOT", 0, "MIGRATING", target.id)
    source.call("MIGRATE", target.ip, target.port, KEY, 0, 5000, "REPLACE")
    for member in (target, source):
        member.call("CLUSTER", "SETSLOT", 0, "NODE", target.id)
    cluster.run(0.05)


def miss_a_move(cluster, source, replica, target):
    """Leaves the replica with KEY, which is then deleted on the target, and kills the source."""
    source.write()
    cluster.cut([source], [replica], ports=(NODE_PORT,))
    move(cluster, source, target)
    target.call("DEL", KEY)
    source.kill()


def set_aside(member):
    fields = member.ask(probe.fields_of, "INFO", "persistence")
    return fields["set_aside_status"], int(fields["set_aside_keys"])


@pytest.mark.parametrize(("durability", "takeover"), [("async", False), ("async", True), ("sync", True)])
def test_a_successor_that_missed_a_move_sets_the_old_keys_aside(formed, durability, takeover):
    cluster, [(source, heir), (target, _), _] = formed(durability=durability)
    miss_a_move(cluster, source, heir, target)
    if takeover:
        heir.call("CLUSTER", "FAILOVER", "TAKEOVER")
    cluster.time_to_replace(heir)
    assert (heir.value, heir.view.open_slots) == (None, {})
    cluster.wait(lambda: set_aside(heir) == ("kept", 1), "the key to be set aside")
    assert KEY.encode() in heir.volume.root.entries["set-aside"].entries["dump.rdb"].data


def test_it_does_so_although_its_shard_had_once_imported_the_slot(formed):
    cluster, [(first, _), (second, heir), _] = formed()
    move(cluster, first, second)
    cluster.run(1)
    miss_a_move(cluster, second, heir, first)
    cluster.time_to_replace(heir)
    assert (heir.value, heir.view.open_slots) == (None, {})


def test_it_does_so_once_it_hears_who_has_the_slot(formed):
    cluster, [(source, heir), (target, its_replica), (third, its_own)] = formed()
    cluster.cut([heir], [target, its_replica, third, its_own])
    miss_a_move(cluster, source, heir, target)
    heir.call("CLUSTER", "FAILOVER", "TAKEOVER")
    cluster.run(1)
    assert heir.value == "written"
    cluster.heal()
    cluster.wait(lambda: heir.value is None, "the key to go")
    assert not heir.view.open_slots


@pytest.mark.usefixtures("harsh_power_cuts")
def test_a_power_cut_just_after_the_promotion_does_not_bring_them_back(formed):
    cluster, [(source, heir), (target, _), _] = formed(appendfsync="no")
    source.write()
    heir.call("CONFIG", "SET", "appendfsync", "everysec")
    cluster.run(2)
    heir.call("CONFIG", "SET", "appendfsync", "no")
    miss_a_move(cluster, source, heir, target)
    cluster.wait(lambda: heir.leads, "a failover", step=0.001)
    heir.cut_power()
    heir.start()
    cluster.time_to_replace(heir)
    assert (heir.value, heir.view.open_slots) == (None, {})


def begin_move(source, target):
    target.call("CLUSTER", "SETSLOT", 0, "IMPORTING", source.id)
    source.call("CLUSTER", "SETSLOT", 0, "MIGRATING", target.id)
    return "MIGRATE", target.ip, target.port, KEY, 0, 500


def lose_power_and_return(cluster, machine):
    machine.cut_power()
    machine.start()
    cluster.wait(lambda: machine.is_ok and machine.ready, "it to serve")


@pytest.mark.usefixtures("harsh_power_cuts")
@pytest.mark.parametrize(("appendfsync", "left"), [("always", None), ("no", "written")])
def test_a_doubt_outlasts_a_power_cut_if_it_was_synced(formed, appendfsync, left):
    cluster, [(source,), (target,), _] = formed(replicas=0)
    source.write()
    migrate = begin_move(source, target)
    source.call(*migrate, "COPY")
    cluster.run(2)
    source.call("CONFIG", "SET", "appendfsync", appendfsync)
    cluster.cut([source], [target])
    with pytest.raises(RefusedError, match="IOERR"):
        source.call(*migrate, "REPLACE")
    cluster.heal()
    lose_power_and_return(cluster, source)
    source.call("DEL", KEY)
    source.call(*migrate, "REPLACE")
    assert (source.value, target.value) == (None, left)


@pytest.mark.usefixtures("harsh_power_cuts")
def test_an_old_copy_that_expires_on_a_restarted_source_leaves_the_targets_alone(formed):
    cluster, [(source,), (target,), _] = formed(replicas=0)
    source.call("SET", KEY, "old", "EX", 60)
    migrate = begin_move(source, target)
    cluster.run(2)
    source.call("CONFIG", "SET", "appendfsync", "no")
    source.call(*migrate)
    target.call("ASKING")
    target.call("SET", KEY, "new")
    lose_power_and_return(cluster, source)
    assert source.value == "old"
    cluster.run(60)
    assert source.call(*migrate, "REPLACE") == b"NOKEY"
    assert target.value == "new"


def test_a_successor_keeps_an_import_that_its_source_took_back_unawares(formed):
    cluster, [(source, _), (target, heir), (third, _)] = formed()
    target.call("CLUSTER", "SETSLOT", 0, "IMPORTING", source.id)
    target.write(asking=True)
    cluster.isolate(source)
    target.call("CLUSTER", "SETSLOT", 0, "NODE", target.id)
    cluster.run(0.3)
    target.freeze()
    with source.inside() as core:
        core.view.observe_epoch(third.view.current_epoch)
        core.view.myself.config_epoch = core.view.next_epoch()
    cluster.heal()
    cluster.time_to_replace(heir)
    assert (heir.value, heir.view.open_slots) == ("written", {0: (True, source.id)})


@pytest.mark.usefixtures("harsh_power_cuts")
@pytest.mark.parametrize("appendfsync", ["everysec", "no"])
def test_a_finished_move_outlasts_a_power_cut_at_both_ends(formed, appendfsync):
    cluster, [(source,), (target,), _] = formed(replicas=0)
    source.write()
    cluster.run(2)
    for member in (source, target):
        member.call("CONFIG", "SET", "appendfsync", appendfsync)
        # It is synced at once, so the next fsync is most of a second away.
        member.call("FUNCTION", "FLUSH")
    cluster.run(0.2)
    move(cluster, source, target)
    for member in (source, target):
        member.cut_power()
        member.start()
    cluster.wait(lambda: cluster.server is target and source.is_ok, "both to serve")
    assert (source.value, target.value, source.view.open_slots) == (None, "written", {})
