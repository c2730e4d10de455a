"""In cluster mode, no stale copy is served and no last copy is deleted without the user's word."""

import re
from dataclasses import replace
from itertools import islice

import pytest

from slotkeeper_operator import steps
from slotkeeper_operator.members import Phase
from slotkeeper_operator.plan import arrange, plan
from slotkeeper_operator.report import report
from slotkeeper_operator.slots import Slots
from tests.operator.history import History
from tests.operator.model_steps import parts


def passes(history):
    """Returns the last decision. Each pass checks that no key is lost."""
    return [history.one_pass(troubled=False) for _ in range(10)][-1]


def write_one_more(history, seat):
    key = next(slot for slot in seat.server.slots if slot not in history.keys)
    history.keys.add(key)
    history.world.write(seat.server, seat.server.keys | {key})


def accept(history, decision):
    history.accept(re.findall(r"\b[0-9a-f]{40}\b", decision.problems[0].message))


def stale_replica_of_pending_primary(shards, how):
    history = History.settled(shards=shards, replicasPerShard=1)
    primary, replica = history.world.seats["m-0-0"], history.world.seats["m-0-1"]
    if how == "restarted":
        history.restart(replica, history.world.new_address())
    else:
        replica.server.linked = False
        picture = history.world.picture(history.status)
        topology = arrange(history.settings, picture)
        history.status = report(topology, plan(topology), 1)
    write_one_more(history, primary)
    history.world.set_phase(primary, Phase.STUCK)
    return history, primary, replica


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize("how", ["restarted", "cut off"])
def test_a_stale_replica_waits_for_a_pending_primary(shards, how):
    history, primary, replica = stale_replica_of_pending_primary(shards, how)
    problem = passes(history).problems[0]
    assert not replica.server.slots
    assert problem.reason == "SlotsUnavailable"
    assert f"add {primary.server.id} to spec.acceptDataLoss" in problem.message
    history.schedule_pending_members()
    history.converge()
    history.check_outcome()


@pytest.mark.parametrize("why", ["the user's word", "stranded", "blank"])
def test_a_stale_replica_is_served_once_the_primary_is_gone_for_good(why):
    history, primary, replica = stale_replica_of_pending_primary(3, "restarted")
    decision = passes(history)
    history.keys = set()
    if why == "the user's word":
        accept(history, decision)
    else:
        history.world.set_phase(primary, Phase.STUCK, **{why: True})
    passes(history)
    assert replica.server.slots


def test_a_replica_whose_link_broke_long_ago_and_unseen_is_not_forced():
    history = History.settled(shards=1, replicasPerShard=1)
    history.world.set_phase(history.world.seats["m-0-0"], Phase.STUCK)
    history.world.gossip(lambda: True)
    picture = history.world.picture(history.status)
    replica = picture.nodes["m-0-1"]
    for seconds, kind in ((10, steps.Promote), (3600, steps.Wait)):
        nodes = {"m-0-1": replace(replica, link=replace(replica.link, down_for=seconds))}
        assert isinstance(plan(arrange(history.settings, replace(picture, nodes=nodes))).step, kind)


def test_the_newer_of_two_replicas_is_awaited_and_chosen_although_it_has_fewer_keys():
    history = History.settled(shards=1, replicasPerShard=2)
    primary, stale, newer = history.world.seats.values()
    history.restart(stale, history.world.new_address())
    history.keys.pop()
    history.world.write(primary.server, history.keys)
    history.world.set_phase(newer, Phase.STUCK)
    history.world.set_phase(primary, Phase.STUCK, stranded=True)
    passes(history)
    assert not stale.server.slots
    history.schedule_pending_members()
    history.converge()
    history.check_outcome()


@pytest.mark.parametrize("shards", [1, 3])
def test_with_no_status_the_only_copy_keeps_its_claim_until_the_user_gives_it_up(shards):
    history = History.settled(shards=shards, replicasPerShard=0)
    history.lose_the_status()
    history.crash_everything()
    history.world.set_phase(history.world.seats["m-0-0"], Phase.STUCK, stranded=True)
    decision = plan(arrange(history.settings, history.world.picture(None)))
    assert isinstance(decision.step, steps.Wait)
    assert decision.problems[0].reason == "VolumeKept"

    accept(history, decision)
    assert plan(arrange(history.settings, history.world.picture(None))).step == steps.Replace("m-0-0")


@pytest.mark.parametrize("on_data_loss", ["wait", "serve"])
def test_applied_again_with_fewer_replicas_while_the_only_copy_is_pending(on_data_loss):
    history = History.settled(shards=1, replicasPerShard=1)
    first, second = history.world.seats.values()
    history.world.promote(second.server)
    first.server = history.world.new_server()
    history.world.set_phase(second, Phase.STUCK)
    history.lose_the_status()
    history.fields |= {"replicasPerShard": 0, "onDataLoss": on_data_loss}
    history.change_options({})
    assert passes(history).problems[0].reason == "VolumeKept"
    history.schedule_pending_members()
    history.converge()
    history.check_outcome()


@pytest.mark.parametrize("old_target", ["returns", "loses its volume", "is pending"])
@pytest.mark.parametrize("cut_short", [False, True])
def test_a_move_is_finished_when_its_target_fails_over_and_hides_the_keys(old_target, cut_short):
    history = History.settled(shards=4, replicasPerShard=1)
    world = history.world
    world.hides_strays = True
    for seat in world.seats.values():
        if seat.server.slots:
            write_one_more(history, seat)
    source, target, successor = (world.seats[name] for name in ("m-0-0", "m-3-0", "m-3-1"))
    key = min(source.server.keys)
    list(islice(parts(steps.MoveSlots("m-0-0", "m-3-0", Slots.of([key])), world), 3))
    world.set_phase(target, Phase.STUCK if old_target == "is pending" else Phase.STARTING)
    world.promote(successor.server)
    if old_target == "loses its volume":
        target.server = world.new_server()
    if cut_short:
        world.seats["m-1-0"].server.importing |= Slots.of([key])
    passes(history)
    history.schedule_pending_members()
    history.converge()
    history.check_outcome()


def test_a_surplus_primary_keeps_its_place_while_it_has_a_slot_open():
    history = History.settled(shards=2, replicasPerShard=1)
    world = history.world
    list(parts(steps.HandOver("m-0-0", "m-0-1"), world))
    history.converge()
    key = min(world.seats["m-0-1"].server.keys)
    move = steps.MoveSlots("m-0-1", "m-1-0", Slots.of([key]))
    list(islice(parts(move, world), 2))
    history.fields["replicasPerShard"] = 0
    history.change_options({})
    resting = [move, steps.Remove(("m-1-1",))]
    assert isinstance(
        plan(arrange(history.settings, world.picture(history.status)), resting).step, steps.Wait
    )
    history.converge()
    history.check_outcome()
