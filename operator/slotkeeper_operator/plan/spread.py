"""Keeping primaries evenly over machines, so that losing one machine loses no majority."""

from collections import defaultdict, deque
from collections.abc import Iterator

from slotkeeper_operator.plan.topology import Topology
from slotkeeper_operator.steps import HandOver, Step

#: For each machine, the handovers that would relieve it, each with the machine that would take the load.
_Exits = dict[str, list[tuple[HandOver, str]]]


def spread_primaries(topology: Topology) -> Iterator[Step]:
    """Every handover evens the load or shortens a chain that will, so they come to an end."""
    if not topology.spec.spread_primaries:
        return
    load: dict[str, int] = defaultdict(int)
    exits: _Exits = defaultdict(list)
    for number, primary in topology.primaries.items():
        if machine := topology.members[primary.name].machine:
            load[machine] += 1
            for replica in topology.successors(topology.shards[number]):
                if topology.wanted(replica.name) and (other := topology.members[replica.name].machine):
                    exits[machine].append((HandOver(primary.name, replica.name), other))
    for machine in sorted(load, key=lambda machine: (-load[machine], machine)):
        if step := _make_room(machine, load, exits):
            yield step
            return


def _make_room(crowded: str, load: dict[str, int], exits: _Exits) -> HandOver | None:
    """The last handover of the shortest chain from this machine to one with two primaries fewer."""
    reached, queue = {crowded}, deque([crowded])
    while queue:
        for step, machine in exits[queue.popleft()]:
            if load[machine] <= load[crowded] - 2:
                return step
            if machine not in reached:
                reached.add(machine)
                queue.append(machine)
    return None
