"""Which copy becomes the primary in `replication` and `sentinel` mode."""

import random
import re
from dataclasses import replace

import pytest

from slotkeeper_operator import steps
from slotkeeper_operator.members import Phase
from slotkeeper_operator.picture import Link
from slotkeeper_operator.plan import arrange, plan
from slotkeeper_operator.plan.single_primary import attach_replicas
from slotkeeper_operator.report import changes, report
from slotkeeper_operator.status import SetAside
from tests.operator.single_model import Group

either_mode = pytest.mark.parametrize("mode", ["replication", "sentinel"])
either_engine = pytest.mark.parametrize("engine", ["slotkeeper", "redis"])


def offered_ids(group):
    """Those that the user is asked for, by a group that has no primary."""
    decision = group.settle()
    assert group.status.condition("Degraded").holds
    assert isinstance(decision.step, steps.Wait)
    return re.findall(r"\b[0-9a-f]{40}\b", " ".join(problem.message for problem in decision.problems))


def leave_behind(group, name):
    group.hold(name)
    group.settle()
    group.write()


def erase_marks(group):
    for copy in group.copies.values():
        copy.member = replace(copy.member, led_last=False)


@either_mode
@either_engine
def test_deleted_and_applied_again_with_a_stale_copy_that_has_more_keys(mode, engine):
    group = Group(mode, engine=engine)
    leave_behind(group, "m-1")
    group.start("m-1")
    group.delete_and_apply()
    group.assert_whole()


@either_mode
def test_positions_decide_where_nothing_remembers_the_primary(mode):
    group = Group(mode)
    group.wipe("m-0")
    group.assert_whole()
    leave_behind(group, "m-0")
    group.start("m-0")
    group.delete_and_apply()
    erase_marks(group)
    group.assert_whole()


def test_the_user_chooses_between_copies_that_nothing_can_place():
    group = Group("replication", engine="redis")
    leave_behind(group, "m-1")
    group.start("m-1")
    group.delete_and_apply()
    erase_marks(group)
    first, second = offered_ids(group)
    assert (
        f"{first} to serve that of m-0 or {second} to serve that of m-1"
        in group.status.condition("Degraded").message
    )
    group.fields["acceptDataLoss"] = [second]
    group.settle()
    assert group.primary == "m-1"

    group.hold("m-1")
    assert second not in offered_ids(group)


@either_mode
@either_engine
@pytest.mark.parametrize("status", ["kept", "lost"])
@pytest.mark.parametrize("ending", ["it returns", "the user gives it up", "its machine is deleted"])
def test_the_newest_copy_is_pending_while_a_stale_one_runs(mode, engine, status, ending):
    group = Group(mode, engine=engine)
    leave_behind(group, "m-1")
    group.hold("m-0")
    group.start("m-1")
    if status == "lost":
        group.delete_and_apply()
    [consent] = offered_ids(group)
    if ending == "it returns":
        group.start("m-0")
        group.assert_whole()
        return
    if ending == "the user gives it up":
        group.fields["acceptDataLoss"] = [consent]
    else:
        group.hold("m-0", stranded=True)
    group.settle()
    assert group.primary == "m-1"


@either_mode
@pytest.mark.parametrize("silent", [False, True])
def test_a_stock_replica_that_fell_silent_does_not_outrank_one_that_has_restarted(mode, silent):
    group = Group(mode, 2, engine="redis")
    before = group.picture()
    group.write()
    picture = group.picture()
    if silent:
        replica, primary = before.nodes["m-1"], picture.nodes["m-0"]
        cut_off = {
            "m-1": replace(replica, link=replace(replica.link, quiet=True)),
            "m-0": replace(primary, unheard=frozenset({replica.address})),
        }
        picture = replace(picture, nodes={**picture.nodes, **cut_off})
    topology = arrange(group.settings, picture)
    group.status = report(topology, plan(topology), 1)
    group.hold("m-0", stranded=True)
    group.start("m-2")
    assert arrange(group.settings, group.picture()).ranking.best.name == ("m-2" if silent else "m-1")


@either_mode
@pytest.mark.parametrize("record", [{"followers": ["m-2"]}, {"laggards": ["m-1"]}], ids=["away", "silent"])
def test_a_stock_replica_that_caught_up_unseen_is_not_overwritten_by_one_that_has_restarted(mode, record):
    group = Group(mode, 2, engine="redis")
    group.status = group.status.model_copy(
        update={"shards": [group.status.shards[0].model_copy(update=record)]}
    )
    group.hold("m-2")
    group.write()
    group.wipe("m-0")
    group.start("m-2")
    newer, _ = offered_ids(group)
    group.fields["acceptDataLoss"] = [newer]
    group.assert_whole()


def fail_over_unseen(group):
    group.hold("m-0")
    group.fail_over("m-1")
    group.write()


@either_engine
@pytest.mark.parametrize("same_address", [True, False], ids=["container", "pod"])
def test_the_new_primary_restarts_after_a_failover_that_the_operator_missed(engine, same_address):
    group = Group("sentinel", engine=engine)
    fail_over_unseen(group)
    group.start("m-0")
    group.start("m-1", same_address)
    group.assert_whole()


def test_positions_outrank_the_status_when_the_sentinels_have_forgotten_too():
    group = Group("sentinel")
    fail_over_unseen(group)
    group.watched = None
    group.hold("m-1")
    group.start("m-0")
    assert offered_ids(group)
    group.start("m-1")
    group.assert_whole()


def test_the_user_chooses_when_the_sentinels_and_stock_copies_have_all_forgotten():
    group = Group("sentinel", engine="redis")
    fail_over_unseen(group)
    group.watched = None
    for name in group.copies:
        group.start(name)
    _, newer = offered_ids(group)
    group.fields["acceptDataLoss"] = [newer]
    group.assert_whole()


@either_engine
@pytest.mark.parametrize("successor", ["restarted", "pending"])
def test_a_primary_that_slept_through_a_failover_wakes_after_its_successor_died(engine, successor):
    group = Group("sentinel", engine=engine)
    fail_over_unseen(group)
    group.copies["m-0"].member = replace(group.copies["m-0"].member, phase=Phase.RUNNING)
    if successor == "pending":
        group.hold("m-1")
        assert offered_ids(group) == [group.copies["m-1"].id]
    group.start("m-1")
    group.assert_whole()


def test_sentinels_that_are_still_starting_are_heard_before_the_status_is_believed():
    group = Group("sentinel", engine="redis")
    fail_over_unseen(group)
    for name in group.copies:
        group.start(name)
    picture = group.picture()
    unheard = replace(picture, nodes={name: picture.nodes[name] for name in group.copies})
    assert isinstance(plan(arrange(group.settings, unheard)).step, steps.Wait)


def test_a_restarted_former_primary_is_attached_once_no_sentinel_names_it():
    group = Group("sentinel")
    former = group.copies["m-0"].member.address
    group.fail_over("m-1")
    picture = group.picture()
    nodes = {**picture.nodes, "m-0": replace(picture.nodes["m-0"], link=Link("nowhere:1", False, False))}
    agreed = arrange(group.settings, replace(picture, nodes=nodes))
    assert list(attach_replicas(agreed)) == [steps.Follow((("m-0", "m-1"),))]

    late = nodes[group.sentinels[0].name]
    nodes = {**nodes, late.name: replace(late, watch=replace(late.watch, primary=former, epoch=0))}
    divided = arrange(group.settings, replace(picture, nodes=nodes))
    assert divided.primaries[0].name == "m-1"
    assert not list(attach_replicas(divided))


@either_mode
def test_a_primary_with_only_an_old_snapshot_waits_for_its_replica(mode):
    group = Group(mode, config={"appendonly": "no", "save": "900 1"})
    group.hold("m-1")
    group.start("m-0")
    assert offered_ids(group)


@either_mode
@either_engine
def test_a_primary_with_its_log_does_not_wait_for_a_replica_that_was_already_pending(mode, engine):
    group = Group(mode, engine=engine)
    leave_behind(group, "m-1")
    group.watched = None
    group.start("m-0")
    group.settle()
    assert group.primary == "m-0"


@pytest.mark.parametrize(("mode", "replicas"), [("replication", 0), ("replication", 1), ("sentinel", 1)])
def test_with_no_status_the_only_copy_keeps_its_claim_until_the_user_gives_it_up(mode, replicas):
    group = Group(mode, replicas)
    group.hold("m-0", stranded=True)
    if replicas:
        group.wipe("m-1")
    group.delete_and_apply()
    group.fields["acceptDataLoss"] = offered_ids(group)[:1]
    assert group.copies["m-0"].writes
    group.acknowledged = frozenset()
    group.assert_whole()


def test_applied_again_with_fewer_replicas_while_the_only_copy_is_pending():
    group = Group("replication")
    group.wipe("m-0")
    group.hold("m-1")
    group.fields["replicasPerShard"] = 0
    group.delete_and_apply()
    erase_marks(group)
    assert offered_ids(group)
    group.start("m-1")
    group.assert_whole()


def test_data_that_was_set_aside_makes_one_event_each_time():
    group, messages = Group("replication"), []
    first, second = (
        SetAside(time=time, outcome=how, key_count=7) for time, how in ((60, "kept"), (90, "no_room"))
    )
    for record in (first, first, "silence", first, second):
        picture = group.picture()
        nodes = {"m-0": picture.nodes["m-0"]}
        if record != "silence":
            nodes["m-1"] = replace(picture.nodes["m-1"], set_aside=record)
        topology = arrange(group.settings, replace(picture, nodes=nodes))
        old, group.status = group.status, report(topology, plan(topology), 1).without_figures()
        messages += [event.message for event in changes(old, group.status) if event.reason == "DataSetAside"]
    kept, dropped = messages
    assert "m-1 replaced 7 keys" in kept
    assert "folder set-aside" in kept
    assert "no room" in dropped


def random_accident(group, chance):
    """None takes the last copy of a write, so none may cost one."""
    name = chance.choice(list(group.copies))
    copy, primary = group.copies[name], group.primary
    current = [n for n, c in group.copies.items() if c.runs and n != name and c.writes == group.acknowledged]
    heirs = [n for n in current if group.copies[n].electable and group.source_of(group.copies[n]) is copy]
    match chance.choice(["hold", "start", "start", "write", "write", "reapply", "wipe", "failover"]):
        case "hold":
            group.hold(name)
        case "start":
            group.start(name, same_address=chance.random() < 0.5)
        case "write" if primary:
            group.one_pass()
            group.write()
        case "reapply":
            group.one_pass()
            group.delete_and_apply()
        case "wipe" if primary in current:
            group.wipe(name)
        case "failover" if group.watched == copy.member.address and heirs:
            group.hold(name)
            group.fail_over(heirs[0])
            group.write()


@either_mode
@either_engine
def test_no_history_of_pending_members_restarts_and_lost_statuses_loses_a_write(mode, engine):
    for seed in range(60):
        chance = random.Random(seed)
        group = Group(mode, chance.choice((1, 2)), engine)
        try:
            for _ in range(30):
                random_accident(group, chance)
                for _ in range(chance.choice((0, 0, 1, 4))):
                    group.one_pass()
                    assert not group.primary or group.copies[group.primary].writes == group.acknowledged
            for name in [name for name, copy in group.copies.items() if not copy.runs]:
                group.start(name)
            group.assert_whole()
        except AssertionError as error:
            error.add_note(f"seed {seed}")
            raise
