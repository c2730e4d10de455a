"""Machines and zones. A layout has a word for each shard, and in it the machine of each member."""

import itertools
import random
from dataclasses import replace

import pytest

from slotkeeper_operator import steps
from slotkeeper_operator.plan import arrange, plan
from slotkeeper_operator.report import report
from tests.operator.history import History

#: Two machines in each zone.
ZONES = dict(zip("abcdef", "xxyyzz", strict=True))


def placed(layout, spread=None, zones=None, **fields):
    words = layout.split()
    history = History.settled(shards=len(words), replicasPerShard=len(words[0]) - 1, **fields)
    for seat in history.world.seats.values():
        machine = words[seat.member.shard][seat.member.index]
        seat.member = replace(seat.member, machine=machine, zone=zones and zones[machine])
    history.fields["spreadPrimaries"] = spread
    history.change_options({})
    return history


def leaders(history):
    seats = sorted(history.world.seats.values(), key=lambda seat: seat.member.shard)
    return "".join(seat.member.machine for seat in seats if seat.server.slots)


def decide(history):
    topology = arrange(history.settings, history.world.picture(history.status))
    decision = plan(topology)
    return decision.step, report(topology, decision, 1)


@pytest.mark.parametrize(
    ("layout", "spread", "zones", "primaries"),
    [
        pytest.param("ab ac ab", False, None, "aaa", id="turned off"),
        pytest.param("ab ac ab", None, None, "abc", id="directly"),
        pytest.param("ab ab bc", None, None, "abc", id="by a chain"),
        pytest.param("ab ab ab", None, None, "aaa", id="in vain"),
        pytest.param("ab ab", None, None, "aa", id="no election anyway"),
        pytest.param("ad ae bd be cd", None, None, "aabbc", id="uneven but safe"),
        pytest.param("ae bc df", None, ZONES, "ade", id="zones"),
        pytest.param("ad ae bd be cd", True, None, "abcde", id="evenly"),
        pytest.param("ab ab ab", True, None, "aab", id="evenly on two machines"),
        pytest.param("ab ab", True, ZONES | {"b": "y"}, "ab", id="evenly with two shards"),
        pytest.param("aa aa aa", True, None, "aaa", id="one machine"),
    ],
)
def test_failovers_have_gathered_primaries(layout, spread, zones, primaries):
    history = placed(layout, spread, zones)
    history.converge()
    history.check_outcome()
    outcome = "".join(sorted(leaders(history)))
    if zones and spread is None:
        assert sorted(map(zones.get, outcome)) == sorted(map(zones.get, primaries))
    else:
        assert outcome == primaries


@pytest.mark.parametrize("shard", range(3))
def test_a_handover_that_the_user_asked_for_stands_and_the_others_make_way(shard):
    history = placed("ab bc ca")
    history.world.promote(history.world.seats[f"m-{shard}-1"].server)
    history.converge()
    assert leaders(history) == "bca"


@pytest.mark.parametrize("seed", range(60))
def test_handovers_end_and_reach_a_tolerant_seating_if_there_is_one(seed):
    chance = random.Random(seed)
    shards, copies = chance.randint(3, 6), chance.randint(2, 3)
    words = ["".join(chance.sample("abcdef", copies)) for _ in range(shards)]
    zones = chance.choice([None, ZONES])
    history = placed(" ".join(words), chance.choice([None, True]), zones)
    history.converge()

    def can_elect(machines):
        domains = [zones[machine] if zones else machine for machine in machines]
        return all(2 * domains.count(domain) < shards for domain in domains)

    assert can_elect(leaders(history)) == any(map(can_elect, itertools.product(*words)))


@pytest.mark.parametrize(
    ("layout", "zones", "fields", "verdict"),
    [
        ("ab bc ca", None, {}, "Spread: any one machine may be lost"),
        ("ac ce ea", ZONES, {}, "Spread: any one machine or zone may be lost"),
        ("ab ac ca", None, {}, "TooFewVoters: the machine a holds 2 of 3 primaries"),
        ("ab ac bc cb", None, {}, "TooFewVoters: the machine a holds 2 of 4 primaries"),
        ("ac bc ea", ZONES, {}, "TooFewVoters: the zone x holds 2 of 3 primaries"),
        ("ab bb ca", None, {}, "TooFewCopies: the machine b holds every copy of shard 1"),
        ("ab ce ea", ZONES, {}, "TooFewCopies: the zone x holds every copy of shard 0"),
        ("ab bc ca", None, {"durability": "sync", "config": {"durability-min-copies": 2}}, "TooFewCopies"),
        ("a b c", None, {}, "NoFailover: replicasPerShard is 0"),
        ("ab bc", None, {}, "NoFailover: an election needs three shards"),
    ],
)
def test_the_condition_names_the_weak_point_and_never_holds_back_ready(layout, zones, fields, verdict):
    history = placed(layout, False, zones)
    history.fields |= fields
    history.change_options({})
    history.converge()
    _, status = decide(history)
    condition = status.condition("FaultTolerant")
    assert f"{condition.reason}: {condition.message}".startswith(verdict)
    assert condition.holds is verdict.startswith("Spread")
    assert status.condition("Ready").holds


@pytest.mark.parametrize(
    ("layout", "spread", "step"),
    [
        ("ba ab ab", None, steps.Relocate("m-1-1")),
        ("ab bb ca", None, steps.Relocate("m-1-1")),
        ("ab bc ca", None, None),
        ("ba ab ab", False, None),
    ],
)
def test_a_replica_is_restarted_only_if_another_machine_would_mend_a_weak_point(layout, spread, step):
    history = placed(layout, spread)
    for seat in history.world.seats.values():
        seat.member = replace(seat.member, movable=True)
    assert decide(history)[0] == step
