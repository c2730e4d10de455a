"""Placing primaries and members so that losing one machine or zone stops no election."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

from slotkeeper_operator.plan.tolerance import MACHINE, ZONE, Domain, domains_of, spare_voters, weaknesses
from slotkeeper_operator.plan.topology import Topology
from slotkeeper_operator.steps import HandOver, Relocate, Step


class _Move(NamedTuple):
    shard: int
    member: str


@dataclass(frozen=True)
class _Seating:
    """Who leads each shard, now or after some handovers."""

    #: For each shard, the members that could lead it, each with its domains by their kind.
    candidates: dict[int, dict[str, dict[str, Domain]]]
    leaders: dict[int, str]
    #: The shard whose primary changed last. Somebody may have wanted that, so it is undone last.
    latest: int

    @cached_property
    def load(self) -> Counter[Domain]:
        return Counter(d for n, name in self.leaders.items() for d in self.candidates[n][name].values())

    @cached_property
    def crowded(self) -> set[Domain]:
        return {domain for domain, count in self.load.items() if count > spare_voters(len(self.leaders))}

    def after(self, move: _Move) -> Self:
        return replace(self, leaders=self.leaders | {move.shard: move.member}, latest=move.shard)

    def make_room(self, full: Domain, most: int) -> _Move | None:
        """The last handover of the shortest chain from this domain to one with under `most` primaries."""
        return self._search(full, most, pinned=self.latest) or self._search(full, most, pinned=None)

    def _endangers_a_zone(self, move: _Move) -> bool:
        electing = spare_voters(len(self.leaders)) > 0
        return electing and any(domain.kind == ZONE for domain in self.after(move).crowded - self.crowded)

    def _search(self, full: Domain, most: int, pinned: int | None) -> _Move | None:
        exits: dict[Domain | None, list[tuple[_Move, Domain]]] = defaultdict(list)
        for shard, members in self.candidates.items():
            origin = members[self.leaders[shard]].get(full.kind)
            for name, domains in members.items():
                if shard != pinned and full.kind in domains:
                    exits[origin].append((_Move(shard, name), domains[full.kind]))
        reached, queue = {full}, deque([full])
        while queue:
            for move, domain in exits[queue.popleft()]:
                if self.load[domain] < most:
                    if not self._endangers_a_zone(move):
                        return move
                elif domain not in reached:
                    reached.add(domain)
                    queue.append(domain)
        return None


def spread_primaries(topology: Topology) -> Iterator[Step]:
    wish = topology.spec.spread_primaries
    if wish is False or not all(member.machine for member in topology.picture.members):
        return
    seating = _seating(topology)
    if move := _restore_elections(seating) or (_even_out(seating) if wish else None):
        yield HandOver(seating.leaders[move.shard], move.member)


def relocate_members(topology: Topology) -> Iterator[Step]:
    """For what no handover can mend. A member is `movable` only once for each machine that it could go to."""
    if topology.spec.spread_primaries is not False and any(m.movable for m in topology.picture.members):
        misplaced = (name for weakness in weaknesses(topology) for name in weakness.misplaced)
        if name := next((name for name in misplaced if topology.members[name].movable), None):
            yield Relocate(name)


def _seating(topology: Topology) -> _Seating:
    def seats(number: int) -> dict[str, dict[str, Domain]]:
        replicas = [node.name for node in topology.successors(topology.shards[number])]
        names = [topology.primaries[number].name, *filter(topology.wanted, replicas)]
        return {
            name: {domain.kind: domain for domain in domains_of(topology.members[name])} for name in names
        }

    leaders = {number: node.name for number, node in topology.primaries.items() if topology.serves(node)}
    latest = max(leaders, key=lambda number: topology.primaries[number].epoch)
    return _Seating({number: seats(number) for number in leaders}, leaders, latest)


def _restore_elections(seating: _Seating) -> _Move | None:
    crowded = sorted(seating.crowded, key=lambda domain: (domain.kind != ZONE, domain.name))
    most = spare_voters(len(seating.leaders))
    return next(filter(None, (_relieve(seating, domain, most) for domain in crowded)), None)


def _even_out(seating: _Seating) -> _Move | None:
    load = seating.load
    machines = sorted((d for d in load if d.kind == MACHINE), key=lambda machine: (-load[machine], machine))
    return next(filter(None, (_relieve(seating, machine, load[machine] - 1) for machine in machines)), None)


def _relieve(seating: _Seating, full: Domain, most: int) -> _Move | None:
    """The first of the handovers that bring a domain down to `most` primaries, if they get that far."""
    first = None
    for _ in range(2 * len(seating.leaders)):
        if (move := seating.make_room(full, most)) is None:
            break
        first, seating = first or move, seating.after(move)
        if seating.load[full] <= most:
            return first
    return None
