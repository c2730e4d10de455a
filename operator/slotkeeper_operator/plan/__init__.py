"""From settings and a picture to the next step. Nothing here does I/O or remembers anything.

Repairs come first, and none of them waits for another. Planned work (rolling, resharding, spreading) goes on
only while every member is present and the nodes agree.
"""

from collections.abc import Container, Iterator
from dataclasses import dataclass, replace
from itertools import chain

from slotkeeper_operator.members import Problem
from slotkeeper_operator.picture import Picture
from slotkeeper_operator.plan import (
    cluster_repairs,
    exposure,
    rebalance,
    retirement,
    sentinels,
    single_primary,
    spread,
    upkeep,
)
from slotkeeper_operator.plan.gossip import ClusterTopology
from slotkeeper_operator.plan.single_primary import SinglePrimaryTopology
from slotkeeper_operator.plan.topology import Topology
from slotkeeper_operator.spec import Mode, OnDataLoss
from slotkeeper_operator.spec.settings import Settings
from slotkeeper_operator.steps import Step, Wait

MOVING = "moving slots"
UPDATING = "updating members"


@dataclass(frozen=True)
class Plan:
    #: None when nothing is left that can be done.
    step: Step | None
    problems: tuple[Problem, ...] = ()
    #: The long work that the step is part of, and how many slots or members it has left.
    backlog: tuple[str, int] | None = None
    #: The removal of retired members. Neither other work nor Ready waits for it.
    errand: Step | None = None

    @property
    def action(self) -> Step | None:
        """What can be carried out now."""
        return self.errand if self.step is None or isinstance(self.step, Wait) else self.step


def arrange(settings: Settings, picture: Picture) -> Topology:
    kind = ClusterTopology if settings.spec.mode is Mode.CLUSTER else SinglePrimaryTopology
    topology = entire = kind(settings, picture)
    if retired := retirement.retirees(entire) if isinstance(entire, ClusterTopology) else {}:
        picture = retirement.without(picture, retired)
        topology = kind(settings, picture, (), retired, entire)
    if settings.spec.on_data_loss is OnDataLoss.WAIT:
        return topology
    # As a user would who gave every consent that the status asked for, and no sooner.
    waived = {problem.consent: problem for problem in _problems(topology) if problem.consent}
    if not waived:
        return topology
    spec = settings.spec.model_copy(update={"accept_data_loss": [*settings.spec.accept_data_loss, *waived]})
    return kind(replace(settings, spec=spec), picture, tuple(waived.values()), retired, entire)


def _problems(topology: Topology) -> tuple[Problem, ...]:
    return *topology.problems(), *upkeep.kept_volumes(topology), *upkeep.stuck_members(topology)


def plan(
    topology: Topology,
    resting: Container[Step] = (),
    *,
    frozen: bool = False,
    overdue: Container[str] = (),
    held_for: str = "",
) -> Plan:
    """Steps in `resting` were just tried, and give way to others. A `frozen` spec gets repairs only.

    `overdue` names the retired members that have stayed long enough. Planned work waits for `held_for`.
    """
    errands = (step for step in retirement.dismiss(topology, overdue) if step not in resting)
    decision = _next_step(topology, resting, frozen, held_for)
    return replace(decision, errand=None if frozen else next(errands, None))


def _next_step(topology: Topology, resting: Container[Step], frozen: bool, held_for: str) -> Plan:
    problems = _problems(topology)
    tried = None
    for step in _repairs(topology, frozen):
        if step not in resting:
            return Plan(step, problems)
        tried = tried or step
    addresses = () if frozen else exposure.delays(topology)
    if cause := next(chain(addresses, upkeep.absences(topology), topology.disagreements()), None):
        return Plan(Wait(cause), problems)
    if tried:
        return Plan(Wait(f"the effect of {tried}"), problems)
    if frozen:
        return Plan(None, problems)
    for outcome, backlog in _planned_work(topology):
        if isinstance(outcome, Problem):
            problems += (outcome,)
        elif held_for:
            return Plan(Wait(held_for), problems, backlog)
        else:
            return Plan(
                Wait(f"another try at {outcome}") if outcome in resting else outcome, problems, backlog
            )
    surplus = [name for name in topology.members if not topology.wanted(name)]
    return Plan(Wait(f"{surplus[0]} to be spared") if surplus and not problems else None, problems)


def _repairs(topology: Topology, frozen: bool) -> Iterator[Step]:
    yield from upkeep.relieve_stopping_primaries(topology)
    yield from upkeep.finish_removals(topology.picture.members)
    if not frozen:
        yield from upkeep.configure(topology)
    if isinstance(topology, ClusterTopology):
        yield from exposure.announce(topology)
        for cluster_rule in cluster_repairs.REPAIRS:
            yield from cluster_rule(topology)
    elif isinstance(topology, SinglePrimaryTopology):
        for rule in (*single_primary.REPAIRS, *sentinels.REPAIRS):
            yield from rule(topology)
    yield from upkeep.replace_stranded(topology)
    yield from upkeep.hand_over_on_request(topology)
    if not frozen:
        yield from upkeep.restart_broken(topology)
        yield from upkeep.remove_surplus_members(topology)


def _planned_work(topology: Topology) -> Iterator[tuple[Step | Problem, tuple[str, int] | None]]:
    for outcome in upkeep.roll(topology):
        yield outcome, (UPDATING, len(upkeep.outdated(topology)))
    if isinstance(topology, ClusterTopology):
        pending = rebalance.pending_transfers(topology)
        remaining = sum(len(transfer.slots) for transfer in pending)
        for outcome in rebalance.rebalance(topology, pending):
            yield outcome, (MOVING, remaining) if remaining else None
        for step in chain(rebalance.await_durability(topology), spread.spread_primaries(topology)):
            yield step, None
    for step in spread.relocate_members(topology):
        yield step, None
