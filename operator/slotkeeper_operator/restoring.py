"""The reconciler's part in a restore: it keeps clients out, starts the work, and then opens the cluster."""

from contextlib import suppress
from dataclasses import dataclass, replace

from slotkeeper_operator import checkpoint, clock
from slotkeeper_operator.checkpoint import Checkpoint
from slotkeeper_operator.members import Problem
from slotkeeper_operator.plan import Plan
from slotkeeper_operator.plan.topology import Topology
from slotkeeper_operator.runtime.jobs import Jobs, Stage, Work
from slotkeeper_operator.spec import Manifest
from slotkeeper_operator.status import RestoreState, RestoreStatus
from slotkeeper_operator.steps import Wait
from slotkeeper_operator.wire import NodeError, Wire

_SHORTEST_REST, _LONGEST_REST = 10.0, 3600.0
_UNNAMED = (
    "a restore into this cluster's volumes has not finished, and spec.restore is gone. Put it back, or "
    "delete the cluster with its volumes"
)
_SKIPPED = RestoreStatus(
    state=RestoreState.SKIPPED,
    message="the cluster or its volumes existed already, and spec.restore is read only at creation",
)
_OVER = (RestoreState.COMPLETE, RestoreState.SKIPPED)


@dataclass(frozen=True)
class _Failure:
    generation: int
    retry_at: float
    message: str


class Restoring:
    def __init__(self, jobs: Jobs, wire: Wire) -> None:
        self._jobs = jobs
        self._wire = wire
        self._failure: _Failure | None = None
        self._rest = _SHORTEST_REST
        self._tried_generation: int | None = None

    async def review(
        self, manifest: Manifest, topology: Topology, plan: Plan, *, acting: bool
    ) -> tuple[Plan, RestoreStatus | None]:
        """Adds to the plan what keeps the cluster from being Ready."""
        previous = topology.picture.previous.restore if topology.picture.previous else None
        if not topology.settings.closed:
            if previous is None or previous.state in _OVER or previous.key_count is not None:
                return plan, _after_opening(manifest, previous)
            # Its mark was deleted, which must not open a cluster that is partly empty.
            if acting:
                await self._jobs.set_restore_stage(Stage.LOADING)
            return Plan(Wait("the restore"), plan.problems), previous
        settled = plan.step is None and not plan.problems
        marks, work = await self._checkpoints(topology), await self._jobs.restore()
        status = _progress(marks) or previous or RestoreStatus(state=RestoreState.LOADING)
        if acting:
            # The next pass tries again.
            with suppress(NodeError):
                if (
                    settled
                    and not (work.unfinished or status.key_count)
                    and await self._has_own_data(topology)
                ):
                    await self._open(topology)
                    return Plan(Wait("the cluster to open")), _SKIPPED
                await self._advance(manifest, topology, marks, work, settled=settled)
        if failure := self._complaint(manifest):
            status = status.model_copy(update={"state": RestoreState.FAILED, "message": failure})
            return replace(plan, problems=(Problem("RestoreFailed", failure), *plan.problems)), status
        status = status.model_copy(update={"state": RestoreState.LOADING, "message": None})
        share = f" ({status.loaded / status.size:.1%} loaded)" if status.loaded and status.size else ""
        waiting = work.running or not (plan.step or plan.problems)
        return replace(plan, step=plan.action or Wait(f"the restore{share}")) if waiting else plan, status

    async def _advance(
        self, manifest: Manifest, topology: Topology, marks: list[Checkpoint], work: Work, *, settled: bool
    ) -> None:
        if self._tried_generation not in (None, manifest.generation) and not _counted(marks, topology):
            self._failure, self._rest, self._tried_generation = None, _SHORTEST_REST, None
            await self._jobs.forget_restore()
        elif work.unfinished:
            self._tried_generation = manifest.generation
        elif failed := next((outcome for outcome in work.outcomes if not outcome.succeeded), None):
            self._failure = _Failure(
                manifest.generation, clock.monotonic() + self._rest, failed.message or ""
            )
            self._rest, self._tried_generation = min(2 * self._rest, _LONGEST_REST), manifest.generation
            await self._jobs.forget_restore()
        elif not settled:
            return
        elif await self._jobs.restore_stage(manifest) is Stage.OPENING:
            await self._open(topology)
        elif _counted(marks, topology):
            # The status has the count first, so that one without it shows a mark that was lost.
            if (last := topology.picture.previous) and last.restore and last.restore.key_count is not None:
                await self._open(topology)
        elif work.outcomes:
            await self._jobs.forget_restore()
        elif manifest.spec.restore and not (self._failure and clock.monotonic() < self._failure.retry_at):
            self._tried_generation = manifest.generation
            await self._jobs.start_restore(manifest, topology.settings)

    async def _open(self, topology: Topology) -> None:
        self._failure = None
        await self._jobs.set_restore_stage(Stage.OPENING)
        await self._jobs.forget_restore()
        for primary in topology.primaries.values():
            await checkpoint.erase(self._wire, primary.address)
        await self._jobs.set_restore_stage(None)

    async def _has_own_data(self, topology: Topology) -> bool:
        """Keys that no restore put there, as on volumes that were bound to new claims."""
        addresses = [node.address for node in topology.primaries.values()]
        if not any(node.keys for node in topology.primaries.values()):
            return False
        if any([await checkpoint.read(self._wire, address) for address in addresses]):
            return False
        # Asked again, because a worker that failed may just have taken its keys and checkpoints back.
        return any([b"keys=" in await self._wire.call(address, "INFO", "keyspace") for address in addresses])

    def _complaint(self, manifest: Manifest) -> str:
        """An earlier failure stands while the same spec is tried again, so that an alert on it can fire."""
        if manifest.spec.restore is None:
            return _UNNAMED
        return (
            self._failure.message if self._failure and self._failure.generation == manifest.generation else ""
        )

    async def _checkpoints(self, topology: Topology) -> list[Checkpoint]:
        try:
            found = [await checkpoint.read(self._wire, node.address) for node in topology.primaries.values()]
        except NodeError:
            return []
        return [mark for mark in found if mark]


def _counted(marks: list[Checkpoint], topology: Topology) -> bool:
    return len(marks) == len(topology.shards) and all(mark.key_count is not None for mark in marks)


def _progress(marks: list[Checkpoint]) -> RestoreStatus | None:
    if not marks:
        return None
    last = min(marks, key=lambda mark: mark.loaded)
    return RestoreStatus(
        state=RestoreState.LOADING,
        url=last.url,
        loaded=last.loaded,
        size=last.total,
        key_count=last.key_count,
    )


def _after_opening(manifest: Manifest, previous: RestoreStatus | None) -> RestoreStatus | None:
    if previous and previous.key_count is not None:
        return previous.model_copy(update={"state": RestoreState.COMPLETE, "message": None})
    return _SKIPPED if manifest.spec.restore else None
