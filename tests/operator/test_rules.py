"""Decisions that are too rare, or too dangerous, to leave to chance in the convergence test."""

from dataclasses import replace
from itertools import islice

import pytest

from slotkeeper_operator import steps
from slotkeeper_operator.members import Phase
from slotkeeper_operator.observe.replies import software_fields
from slotkeeper_operator.plan import arrange, plan
from slotkeeper_operator.plan.cluster_repairs import assign_unowned_slots, forget_departed
from slotkeeper_operator.plan.upkeep import check_engine, check_rules
from slotkeeper_operator.report import report
from slotkeeper_operator.slots import Slots
from slotkeeper_operator.spec import Spec
from slotkeeper_operator.spec.users import User
from tests.operator.history import History
from tests.operator.model_steps import parts


@pytest.fixture
def history():
    return History.settled(shards=3, replicasPerShard=1)


def decide(history):
    history.world.gossip(lambda: True)
    return plan(arrange(history.settings, history.world.picture(history.status)))


def lose_two_primaries(history, phase):
    for name in ("m-0-0", "m-1-0"):
        history.world.set_phase(history.world.seats[name], phase)


@pytest.mark.parametrize("phase", [Phase.STOPPING, Phase.STARTING])
def test_no_takeover_while_the_old_primaries_may_return(history, phase):
    lose_two_primaries(history, phase)
    decision = decide(history)
    assert isinstance(decision.step, steps.Wait)
    assert {problem.reason for problem in decision.problems} >= {"SlotsUnavailable"}


def test_a_takeover_once_they_are_confirmed_gone(history):
    lose_two_primaries(history, Phase.STUCK)
    assert decide(history).step == steps.Promote("m-0-1", takeover=True)


def test_with_durability_sync_a_takeover_waits_for_the_users_word(history):
    history.fields["durability"] = "sync"
    history.change_options({})
    history.converge()
    lose_two_primaries(history, Phase.STUCK)
    lost_id = history.world.seats["m-1-0"].server.id
    decision = decide(history)
    assert isinstance(decision.step, steps.Wait)
    assert any(f"add {lost_id} to spec.acceptDataLoss" in problem.message for problem in decision.problems)

    history.fields["acceptDataLoss"] = [lost_id]
    history.change_options({})
    assert decide(history).step == steps.Promote("m-1-1", takeover=True)


def test_a_replica_that_never_synced_is_not_promoted(history):
    replica = history.world.seats["m-0-1"].server
    replica.keys, replica.was_linked = set(), False
    history.world.set_phase(history.world.seats["m-0-0"], Phase.STUCK, stranded=True)
    decision = decide(history)
    assert isinstance(decision.step, steps.Wait)
    assert decision.problems[0].reason == "DataLost"


def test_a_primary_that_is_being_stopped_hands_over_first(history):
    picture = history.world.picture(history.status)
    members = [replace(m, phase=Phase.STOPPING) if m.name == "m-2-0" else m for m in picture.members]
    assert plan(arrange(history.settings, replace(picture, members=members))).step == steps.HandOver(
        "m-2-0", "m-2-1"
    )


def test_a_replica_that_dials_a_dead_address_while_the_cluster_is_ok_is_attached_again(history):
    history.follow_a_dead_address()
    assert decide(history).step == steps.Follow((("m-0-1", "m-0-0"),))


def test_an_old_id_is_not_forgotten_while_a_live_replica_follows_it(history):
    seat = history.world.seats["m-0-0"]
    old_id, seat.server = seat.server.id, history.world.new_server(seat.server.address)
    replica = history.world.seats["m-0-1"].server
    replica.linked = False
    assert list(forget_departed(arrange(history.settings, history.world.picture(history.status)))) == []
    history.world.promote(replica)
    topology = arrange(history.settings, history.world.picture(history.status))
    assert list(forget_departed(topology)) == [steps.Forget((old_id,))]


def lose_a_replica_while_another_shard_is_away(history):
    """Returns the picture, and the lost replica's ID."""
    seat = history.world.seats["m-0-1"]
    old_id, seat.server = seat.server.id, history.world.new_server(seat.server.address)
    history.world.set_phase(history.world.seats["m-1-0"], Phase.STUCK)
    return history.world.picture(history.status), old_id


@pytest.mark.parametrize("newcomer", ["m-0-0", "m-2-1"])
def test_a_lost_replica_is_forgotten_although_some_node_does_not_know_whose_it_was(history, newcomer):
    picture, old_id = lose_a_replica_while_another_shard_is_away(history)
    node = picture.nodes[newcomer]
    peers = frozenset(replace(peer, primary_id="-") if peer.id == old_id else peer for peer in node.peers)
    picture = replace(picture, nodes={**picture.nodes, newcomer: replace(node, peers=peers)})
    assert list(forget_departed(arrange(history.settings, picture))) == [steps.Forget((old_id,))]


def test_one_stale_belief_does_not_get_a_pending_replica_forgotten(history):
    pending_id = history.world.seats["m-0-1"].server.id
    history.world.set_phase(history.world.seats["m-0-1"], Phase.STUCK)
    picture = history.world.picture(history.status)
    for name, node in picture.nodes.items():
        stale = {"primary_id": picture.nodes["m-1-0"].id}
        peers = frozenset(replace(peer, **stale) if peer.id == pending_id else peer for peer in node.peers)
        misled = replace(picture, nodes={**picture.nodes, name: replace(node, peers=peers)})
        assert list(forget_departed(arrange(history.settings, misled))) == []


@pytest.mark.parametrize("trouble", ["unowned", "open"])
def test_no_slot_is_given_or_closed_while_a_primary_withholds_its_counts(history, trouble):
    server = history.world.seats["m-0-0"].server
    if trouble == "open":
        server.importing = history.world.seats["m-1-0"].server.slots.lowest(1)
    else:
        server.slots -= server.slots.lowest(1)
    history.world.gossip(lambda: True)
    picture = history.world.picture(history.status)
    assert isinstance(plan(arrange(history.settings, picture)).step, steps.Assign | steps.CloseSlots)
    nodes = {name: replace(node, withholding=name == "m-2-0") for name, node in picture.nodes.items()}
    decision = plan(arrange(history.settings, replace(picture, nodes=nodes)))
    assert decision.step == steps.Wait("m-2-0 to count its keys")
    assert any("m-2-0 holds" in problem.message for problem in decision.problems) == (trouble == "unowned")


def test_a_handover_that_an_earlier_operator_began_is_awaited(history):
    picture = history.world.picture(history.status)
    nodes = {name: replace(node, handing_over=name == "m-0-0") for name, node in picture.nodes.items()}
    members = [replace(member, up_to_date=member.name != "m-0-0") for member in picture.members]
    decision = plan(arrange(history.settings, replace(picture, nodes=nodes, members=members)))
    assert decision.step == steps.Wait("m-0-0 to finish its handover")


def test_a_scale_out_that_cannot_start_is_undone(history):
    history.fields["shards"] = 4
    history.change_options({})
    history.world.apply(history.settings)
    for name in ("m-3-0", "m-3-1"):
        history.world.set_phase(history.world.seats[name], Phase.STUCK, problem="unschedulable")
    assert decide(history).problems[0].message == "m-3-0 cannot start: unschedulable"

    history.fields["shards"] = 3
    history.change_options({})
    assert decide(history).action == steps.Remove(("m-3-1", "m-3-0"))


@pytest.mark.parametrize(
    ("versions", "refused"),
    [
        ({"redis_version": "7.0.15"}, False),
        ({"redis_version": "7.2.4"}, False),
        ({"redis_version": "7.4.0"}, False),
        ({"redis_version": "8.8.1"}, False),
        ({"redis_version": "8.10.0"}, True),
        ({"redis_version": "7.2.4", "valkey_version": "8.1.0"}, False),
        ({"redis_version": "7.2.4", "valkey_version": "9.1.0"}, False),
        ({"redis_version": "7.2.4", "valkey_version": "10.0.0"}, True),
    ],
)
def test_a_change_of_engine_is_refused_where_the_formats_differ(history, versions, refused):
    picture = history.world.picture(history.status)
    nodes = {name: replace(node, **software_fields(versions)) for name, node in picture.nodes.items()}
    problem = check_engine(arrange(history.settings, replace(picture, nodes=nodes)))
    assert (problem and problem.reason) == ("EngineChangeRefused" if refused else None)


@pytest.mark.parametrize(("version", "refused"), [("7.0.15", True), ("7.4.0", False)])
def test_a_rule_with_a_later_command_waits_for_the_update(history, version, refused):
    picture = history.world.picture(history.status)
    fields = software_fields({"redis_version": version, "slotkeeper_version": "0.1.0"})
    nodes = picture.nodes | {"m-1-1": replace(picture.nodes["m-1-1"], **fields)}
    users = (User(name="default", rules="~* +@all -msetex"),)
    settings = replace(history.settings, spec=history.settings.spec.model_copy(update={"users": users}))
    problem = check_rules(arrange(settings, replace(picture, nodes=nodes)))
    assert ("msetex, which the release on m-1-1 lacks" in problem.message) if refused else problem is None


@pytest.mark.parametrize("ours", [{}, {"slotkeeper_version": "1"}], ids=["redis", "slotkeeper"])
def test_a_change_from_redis_7_4_is_refused_outside_cluster_mode(history, ours):
    picture, fields = (
        history.world.picture(history.status),
        software_fields({"redis_version": "7.4.7"} | ours),
    )
    nodes = {name: replace(node, **fields) for name, node in picture.nodes.items() if name.startswith("m-0-")}
    members = [member for member in picture.members if member.name in nodes]
    settings = replace(history.settings, spec=Spec(mode="replication"))
    problem = check_engine(arrange(settings, replace(picture, members=members, nodes=nodes)))
    assert (problem and problem.reason) == (None if ours else "EngineChangeRefused")


def drain_the_last_shard(history):
    history.fields["shards"] = 2
    history.change_options({})
    while (step := decide(history).step) is not None:
        list(parts(step, history.world))
    topology = arrange(history.settings, history.world.picture(history.status))
    history.status = report(topology, plan(topology), 1)
    return topology


def test_a_drained_shard_is_removed_only_when_overdue_and_ready_never_waits_for_it(history):
    topology = drain_the_last_shard(history)
    assert plan(topology).action is None
    decision = plan(topology, overdue=topology.retired)
    assert decision.action == steps.Remove(("m-2-1", "m-2-0"))
    assert plan(topology, overdue=topology.retired, frozen=True).action is None
    assert report(topology, decision, 1).condition("Ready").holds


def test_a_drained_shard_goes_while_other_work_waits_for_room(history):
    retired = drain_the_last_shard(history).retired
    history.world.set_phase(history.world.seats[history.status.shards[0].followers[0]], Phase.STUCK)
    topology = arrange(history.settings, history.world.picture(history.status))
    assert plan(topology, overdue=retired).action == steps.Remove(("m-2-1", "m-2-0"))


@pytest.mark.parametrize("accident", ["old keys", "silence"])
def test_nothing_that_befalls_a_retired_shard_is_mended_or_waited_for(history, accident):
    drain_the_last_shard(history)
    for name in ("m-2-0", "m-2-1"):
        history.world.seats[name].server.keys = {16383}
    picture = history.world.picture(history.status)
    if accident == "silence":
        picture = replace(picture, nodes={name: it for name, it in picture.nodes.items() if name != "m-2-0"})
    decision = plan(arrange(history.settings, picture))
    assert (decision.step, decision.errand, decision.problems) == (None, None, ())


def test_a_stale_slot_map_does_not_end_a_retirement(history):
    former = drain_the_last_shard(history).entire.primaries[2].id
    view = history.world.seats[history.status.shards[0].followers[0]].server.view
    view[former] = replace(view[former], slots=Slots.of([16383]))
    for row in history.status.shards:
        history.world.set_phase(history.world.seats[row.primary], Phase.STARTING)
    assert arrange(history.settings, history.world.picture(history.status)).retired.keys() == {
        "m-2-0",
        "m-2-1",
    }


@pytest.mark.parametrize(("fields", "options"), [({"shards": 3}, {}), ({}, {"timeout": 7})])
def test_a_retired_shard_goes_at_once_if_it_is_wanted_again_or_the_settings_change(history, fields, options):
    drain_the_last_shard(history)
    history.fields |= fields
    history.change_options(options)
    assert decide(history).errand == steps.Remove(("m-2-1", "m-2-0"))


def test_a_retired_shard_that_is_given_a_slot_by_hand_is_drained_again(history):
    heir = drain_the_last_shard(history).entire.primaries[2].name
    key = min(history.keys)
    owner = next(name for name, seat in history.world.seats.items() if key in seat.server.slots)
    list(parts(steps.MoveSlots(owner, heir, Slots.of([key])), history.world))
    history.converge()
    history.check_outcome()


def test_a_new_shards_first_keys_outlive_the_primaries_at_both_ends_of_their_move(history):
    history.fields["shards"] = 4
    history.change_options({})
    while not isinstance(move := history.one_pass(troubled=False).step, steps.MoveSlots):
        pass
    source, target = (history.world.seats[name] for name in (move.source, move.target))
    returning = steps.MoveSlots(move.target, move.source, move.slots)
    list(parts(returning, history.world))
    history.keys.add(key := min(move.slots))
    history.world.write(source.server, source.server.keys | {key})
    list(islice(parts(move, history.world), 3))
    assert key in target.server.keys

    for seat in (source, target):
        history.world.set_phase(seat, Phase.STUCK, stranded=True)
    history.converge()
    history.check_outcome()


def test_unowned_slots_wait_while_another_has_two_claimants(history):
    first, second, _ = (history.world.seats[row.primary].server for row in history.status.shards)
    first.slots -= first.slots.lowest(1)
    second.slots |= first.slots.lowest(4)
    topology = arrange(history.settings, history.world.picture(history.status))
    assert list(assign_unowned_slots(topology)) == []


def test_a_retired_node_that_claims_a_slot_is_kept_while_the_slots_last_owner_is_silent(history):
    heir = drain_the_last_shard(history).entire.primaries[2].name
    owner = history.world.seats[history.status.shards[0].primary]
    list(parts(steps.MoveSlots(owner.member.name, heir, owner.server.slots.lowest(1)), history.world))
    history.world.set_phase(owner, Phase.STARTING)
    assert not arrange(history.settings, history.world.picture(history.status)).retired
