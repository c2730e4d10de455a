"""Failovers at either end of a slot that is on the move. The slot is that of KEY."""

import pytest

from tests.simulation.scenes.machine import KEY, USUAL_SYNC_TIME, RefusedError


def begin_move(source, target):
    """Leaves KEY at the target."""
    target.call("CLUSTER", "SETSLOT", 0, "IMPORTING", source.id)
    source.call("CLUSTER", "SETSLOT", 0, "MIGRATING", target.id)
    target.write(asking=True)


def test_a_new_shard_that_has_only_imported_keys_fails_over_too(formed):
    cluster, [(source, _), *_] = formed()
    [(target, heir)] = cluster.add_shards([()], replicas=1)
    begin_move(source, target)
    target.kill()
    cluster.time_to_replace(heir)
    cluster.run(0.1)
    with pytest.raises(RefusedError, match=f"ASK 0 {heir.ip}:{heir.port}"):
        source.call("GET", KEY)
    assert heir.call("GET", KEY, after=("ASKING",)) == b"written"


def test_a_deposed_primary_forgets_a_move_that_its_successor_never_heard_of(formed):
    cluster, [(primary, replica), (target, _), _] = formed()
    replica.kill()
    primary.call("CLUSTER", "SETSLOT", 0, "MIGRATING", target.id)
    primary.wipe()
    replica.start()
    replica.call("CLUSTER", "FAILOVER", "TAKEOVER")
    cluster.run(0.05)
    primary.start()
    cluster.settle()
    assert not primary.is_primary
    assert not primary.view.open_slots


def test_a_successor_claims_a_slot_that_its_primary_finished_importing(formed):
    cluster, [(source, _), (target, heir), _] = formed()
    begin_move(source, target)
    # Its stream tells of the move's end, and it dies before it may send its claim.
    target.volume.sync_time = 5
    for member in (target, source):
        member.send("CLUSTER", "SETSLOT", 0, "NODE", target.id)
    cluster.run(0.02)
    target.kill()
    target.volume.sync_time = USUAL_SYNC_TIME
    cluster.time_to_replace(heir)
    target.start()
    cluster.settle()
    assert cluster.server is heir
    assert heir.value == "written"


def test_in_sync_mode_a_successor_reopens_a_slot_that_was_lost_with_its_keys(formed):
    cluster, [(primary, replica), (taker, _), _] = formed(durability="sync")
    primary.write()
    primary.freeze()
    taker.call("CLUSTER", "BUMPEPOCH", after=("CLUSTER", "SETSLOT", 0, "NODE", taker.id))
    cluster.run(0.05)
    primary.kill()
    cluster.time_to_replace(replica)
    assert replica.view.open_slots == {0: (True, taker.id)}
