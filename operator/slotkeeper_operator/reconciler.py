"""The loop that keeps one cluster as its manifest says: observe, plan one step, act, and again.

All that it holds between passes is pacing and the ledger, and it does without both after a restart.
"""

import asyncio
import contextlib
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from slotkeeper_operator import clock, scheduling
from slotkeeper_operator.act import act
from slotkeeper_operator.act.configuration import NotYetError, admit_replicas, set_options
from slotkeeper_operator.act.context import Context
from slotkeeper_operator.ledger import Ledger
from slotkeeper_operator.members import Problem
from slotkeeper_operator.observe import observe
from slotkeeper_operator.pacing import Pacing
from slotkeeper_operator.plan import MOVING, Plan, arrange, exposure, plan, retirement
from slotkeeper_operator.plan.topology import Topology
from slotkeeper_operator.plan.upkeep import check_engine, check_rules
from slotkeeper_operator.report import acceptance, changes, report, report_blocked
from slotkeeper_operator.restoring import Restoring
from slotkeeper_operator.runtime import Event, Runtime, RuntimeProblem
from slotkeeper_operator.runtime.jobs import Jobs
from slotkeeper_operator.spec import Engine, Manifest, ManifestError
from slotkeeper_operator.spec.access import refuse_exposure, refuse_users
from slotkeeper_operator.spec.settings import Settings
from slotkeeper_operator.status import Status
from slotkeeper_operator.steps import (
    Assign,
    Configure,
    Meet,
    MoveSlots,
    Promote,
    Remove,
    Replace,
    SetPriority,
    Step,
)
from slotkeeper_operator.wire import NodeError, RefusedError, Wire

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PassReport:
    #: The reason of the step that was carried out, if any was.
    step: str | None = None
    seconds: float = 0.0
    failed: bool = False
    slots_moved: int = 0
    #: Whether anything is left to do.
    busy: bool = False


class Reconciler:
    def __init__(
        self,
        runtime: Runtime,
        idle_interval: float = 5.0,
        on_pass: Callable[[PassReport], None] | None = None,
        jobs: Jobs | None = None,
    ) -> None:
        """Without `jobs`, nothing is backed up or restored."""
        self._runtime = runtime
        self._jobs = jobs
        self._on_pass = on_pass
        self._pacing = Pacing(idle_interval)
        self._wire = Wire()
        self._ledger = Ledger()
        self._restoring = Restoring(jobs, self._wire) if jobs else None
        self._woken = asyncio.Event()
        self._vetted: Settings | None = None

    def wake(self) -> None:
        self._woken.set()

    async def run(self) -> None:
        """Runs until it is cancelled."""
        try:
            while True:
                self._woken.clear()
                outcome = await self.run_once()
                pause = self._pacing.pause(acted=outcome.step is not None, busy=outcome.busy)
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(pause):
                        await self._woken.wait()
        finally:
            self._wire.close()

    async def inspect(self) -> Status:
        """The status as it is now, with figures. It changes nothing, and closes the connections."""
        try:
            manifest = await self._runtime.manifest()
            topology = await self._look(manifest, await self._settings(manifest))
            decision = plan(topology, held_for=await self._hold(topology.settings))
            return (await self._review(manifest, topology, decision, [], acting=False))[1]
        finally:
            self._wire.close()

    async def run_once(self) -> PassReport:
        started = clock.monotonic()
        try:
            outcome = await self._pass()
        except Exception:
            log.exception("the pass failed, and will be tried again")
            outcome = PassReport(failed=True, busy=True)
        outcome = replace(outcome, seconds=clock.monotonic() - started)
        if self._on_pass:
            self._on_pass(outcome)
        return outcome

    async def _pass(self) -> PassReport:
        generation = 0
        try:
            manifest = await self._runtime.manifest()
            generation = manifest.generation
            return await self._reconcile(manifest)
        except ManifestError as error:
            generation, problem = error.generation, Problem("InvalidSpec", str(error))
        except RuntimeProblem as error:
            problem = error.problem
        await self._publish(report_blocked(await self._runtime.published(), generation, problem))
        return PassReport(failed=True)

    async def _reconcile(self, manifest: Manifest) -> PassReport:
        settings = await self._settings(manifest)
        refusal, problems = (None, []) if manifest.spec.paused else await self._apply(manifest, settings)

        # Taken before looking, so that however long that takes, the step just made gives way to the next.
        resting = self._pacing.resting()
        topology = await self._look(manifest, settings)
        if refusal:
            with self._wire.confined_to(topology.picture.run_ids):
                await admit_replicas(self._context(manifest, topology))
        overdue = self._pacing.overdue(topology.retired, retirement.notice(settings))
        hold = await self._hold(settings)
        decide = partial(plan, resting=resting, frozen=refusal is not None, overdue=overdue, held_for=hold)
        decision = decide(topology)
        if decision.step is None and not (topology.retired or settings.closed):
            self._pacing.settle()
        problems += self._pacing.problems(
            topology.picture.silences, exposure.missing_addresses(topology).values()
        )
        decision, status = await self._review(manifest, topology, decision, problems, acting=True)
        await self._publish(status)
        if (step := decision.action) is None or manifest.spec.paused:
            return PassReport(busy=decision.step is not None and not manifest.spec.paused)
        if step.drastic:
            topology = await self._look(manifest, settings)
            if decide(topology).action != step:
                return PassReport(busy=True)
        subject = topology.entire if step is decision.errand else topology
        return await self._carry_out(self._context(manifest, subject, problems), step, status)

    async def _hold(self, settings: Settings) -> str:
        """What planned work has to wait for: it would move the slots, or restart the nodes, under a job."""
        if self._jobs and (await (self._jobs.restore() if settings.closed else self._jobs.backups())).running:
            return f"the {'restore' if settings.closed else 'backup'} to finish"
        return ""

    async def _review(
        self, manifest: Manifest, topology: Topology, decision: Plan, problems: list[Problem], *, acting: bool
    ) -> tuple[Plan, Status]:
        """The plan and the status, with the backups and the restore. A paused cluster is still backed up."""
        records = {}
        if self._jobs and self._restoring:
            may_change = acting and not manifest.spec.paused
            decision, restore = await self._restoring.review(manifest, topology, decision, acting=may_change)
            previous = topology.picture.previous
            backup = await scheduling.review(self._jobs, manifest, topology.settings, previous, acting=acting)
            records = {"backup": backup, "restore": restore}
        return decision, report(topology, decision, manifest.generation, problems).model_copy(update=records)

    async def _apply(self, manifest: Manifest, settings: Settings) -> tuple[Problem | None, list[Problem]]:
        """The refusal of the spec, if any, and all problems. Repairs go on under a spec that is refused."""
        if refusal := await self._vet(manifest, settings):
            return refusal, [refusal]
        try:
            return None, list(await self._runtime.apply(manifest, settings))
        except RuntimeProblem as error:
            if not await self._runtime.members(manifest):
                raise
            return error.problem, [error.problem]

    async def _settings(self, manifest: Manifest) -> Settings:
        mixed = any(member.engine is Engine.REDIS for member in await self._runtime.members(manifest))
        closed = self._jobs is not None and await self._jobs.restore_stage(manifest) is not None
        settings = Settings(manifest.spec, await self._runtime.credentials(manifest), mixed, closed)
        self._wire.use(settings)
        return settings

    async def _look(self, manifest: Manifest, settings: Settings) -> Topology:
        members, previous = await self._runtime.members(manifest), await self._runtime.published()
        picture = await observe(self._wire, manifest, members, previous)
        return arrange(settings, self._ledger.mark_leftovers(picture))

    def _context(self, manifest: Manifest, topology: Topology, problems: Sequence[Problem] = ()) -> Context:
        async def republish() -> None:
            latest = await self._look(manifest, topology.settings)
            _, status = await self._review(manifest, latest, plan(latest), list(problems), acting=False)
            await self._publish(status)

        return Context(manifest.name, topology, self._wire, self._runtime, republish, self._ledger)

    async def _vet(self, manifest: Manifest, settings: Settings) -> Problem | None:
        """Tries new options on one replica before they reach the file from which every member starts."""
        if settings == self._vetted:
            return None
        if refusal := refuse_users(settings.spec, settings.credentials.logins, mixed=settings.mixed):
            return Problem("UserRefused", refusal)
        if refusal := refuse_exposure(settings.spec, has_password=settings.credentials.password is not None):
            return Problem("ExternalRefused", refusal)
        topology = await self._look(manifest, settings)
        if problem := check_engine(topology) or check_rules(topology) or exposure.check_nodes(topology):
            return problem
        nodes = [node for shard in topology.shards.values() for node in shard.nodes]
        if nodes and all(node.stamp != settings.digest for node in nodes):
            canary = min(nodes, key=topology.serves)
            try:
                with self._wire.confined_to(topology.picture.run_ids):
                    await set_options(self._context(manifest, topology), canary)
            except RefusedError as error:
                return Problem("OptionRefused", f"{canary.name} refuses spec.config: {error}")
            except NodeError as error:
                return Problem("MemberUnreachable", f"{canary.name} does not answer: {error}")
        self._vetted = settings
        return None

    async def _carry_out(self, context: Context, step: Step, status: Status) -> PassReport:
        try:
            with self._wire.confined_to(context.topology.picture.run_ids):
                moved = await act(context, step)
        except NotYetError as error:
            log.debug("%s: waiting for %s", context.cluster_name, error)
            self._pacing.rest(step)
            return PassReport(busy=True)
        except NodeError as error:
            log.info("%s: %s failed: %s", context.cluster_name, step, error)
            self._pacing.fail(step, str(error))
            return PassReport(step.reason, failed=True, busy=True)
        unfinished = isinstance(step, MoveSlots) and moved < len(step.slots)
        if not unfinished:
            self._pacing.rest(step)
        self._pacing.succeed(step)
        if isinstance(step, Remove) and status.retired:
            await self._publish(status.without_retired(step.members))
        if context.topology.waived and isinstance(step, Assign | Promote | Replace | Remove):
            await self._record(acceptance(context.topology.waived))
        if unfinished or _is_routine(step, status, context.topology):
            log.debug("%s: %s", context.cluster_name, step)
        else:
            await self._record(Event(step.reason, str(step)))
        return PassReport(step.reason, slots_moved=moved, busy=True)

    async def _publish(self, status: Status) -> None:
        previous = await self._runtime.published()
        await self._runtime.publish(status)
        for event in changes(previous, status):
            await self._record(event)

    async def _record(self, event: Event) -> None:
        log.debug("%s: %s", event.reason, event.message)
        await self._runtime.record(event)


def _is_routine(step: Step, status: Status, topology: Topology) -> bool:
    """Too frequent, or too small a part of adding a node, to be worth an event."""
    if isinstance(step, Configure):
        return not any(topology.nodes[name].stamp for name in step.nodes)
    if isinstance(step, MoveSlots):
        return status.progress is not None and status.progress.activity == MOVING
    return isinstance(step, Meet | SetPriority)
