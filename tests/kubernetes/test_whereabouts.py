"""Which members are restarted so that they can move. The scheduler is played by hand."""

import asyncio
from dataclasses import replace
from types import SimpleNamespace

import pytest

from slotkeeper_operator.members import Member, Phase
from slotkeeper_operator.runtime.kubernetes.inventory import Seat
from slotkeeper_operator.runtime.kubernetes.names import Place
from slotkeeper_operator.runtime.kubernetes.whereabouts import Whereabouts

#: Two machines in each zone.
ZONES = dict(zip("abcdef", "xxyyzz", strict=True))


def after_a_drain(machine, zones):
    async def list_zones(in_use):
        return zones

    async def if_open(name):
        return {"metadata": {"name": name}}

    return Whereabouts(SimpleNamespace(zones=list_zones, if_open=if_open), [f"node/{machine}"])


def shard_on(machines):
    return [Member(f"m-0-{n}", 0, n, Phase.RUNNING, ready=True, machine=m) for n, m in enumerate(machines)]


def locate(whereabouts, members):
    seats = [Seat(Place(member.shard, member.index)) for member in members]
    return asyncio.run(whereabouts.locate(members, seats, weak=True))


@pytest.mark.parametrize(
    ("machines", "drained", "zones", "movable"),
    [
        pytest.param("aa", "b", ZONES, True, id="off a shared machine"),
        pytest.param("ab", "c", ZONES, True, id="to another zone"),
        pytest.param("ca", "b", ZONES, False, id="within its zone"),
        pytest.param("ab", "c", dict.fromkeys(ZONES), False, id="from one machine of its own to another"),
    ],
)
def test_a_member_moves_only_if_that_parts_it_from_others(machines, drained, zones, movable):
    assert locate(after_a_drain(drained, zones), shard_on(machines))[1].movable is movable


def test_the_machine_that_a_try_leaves_empty_earns_no_further_try():
    whereabouts = after_a_drain("c", ZONES)
    primary, replica = locate(whereabouts, shard_on("ab"))
    whereabouts.restarting(replica)
    locate(whereabouts, [primary, replace(replica, phase=Phase.STOPPING, ready=False)])
    assert not any(member.movable for member in locate(whereabouts, shard_on("ac")))
