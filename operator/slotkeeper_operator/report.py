"""From a topology and its plan to the status that people and `kubectl wait` read."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import get_args

from slotkeeper_operator.members import Member, Problem
from slotkeeper_operator.picture import Node
from slotkeeper_operator.plan import MOVING, Plan, retirement
from slotkeeper_operator.plan.copies import lags
from slotkeeper_operator.plan.tolerance import Weakness, weaknesses
from slotkeeper_operator.plan.topology import Shard, Topology
from slotkeeper_operator.runtime import Event
from slotkeeper_operator.slots import NO_SLOTS, Slots
from slotkeeper_operator.spec import Mode, Spec
from slotkeeper_operator.status import (
    BackupStatus,
    Condition,
    ConditionType,
    MemberStatus,
    Progress,
    RestoreState,
    Role,
    SetAside,
    ShardStatus,
    Status,
    timestamp,
)
from slotkeeper_operator.steps import HandOver, Promote, Step, Wait

_PROBLEMS_SHOWN = 3
_FATES = {
    "kept": "They are in the folder set-aside of its volume: see docs/durability.md#getting-writes-back",
    "no_room": "Its volume had no room to keep them",
    "removed": "They were set aside, and have since been removed",
}
Verdict = tuple[bool, str, str]


def report(topology: Topology, plan: Plan, generation: int, problems: Sequence[Problem] = ()) -> Status:
    previous = topology.picture.previous
    problems = [*problems, *plan.problems]
    unready = [member.name for member in topology.picture.members if not member.ready]
    step = plan.step or (Wait(f"{unready[0]} to pass its readiness probe") if unready else None)
    progress = _progress(plan, previous, generation) if step else None

    if topology.spec.paused:
        progressing: Verdict = (False, "Paused", f"next: {step}" if step else "spec.paused is true")
    elif step is None:
        progressing = (False, "Blocked" if problems else "Settled", "")
    elif progress:
        count = f"{progress.activity} {progress.done}/{progress.total}"
        progressing = (True, step.reason, f"{count}: {step}")
    else:
        progressing = (True, step.reason, str(step))
    degraded = _degraded(problems)
    if problems or step:
        ready: Verdict = (False, *(degraded if problems else progressing)[1:])
    else:
        ready = (True, "Ready", _summary(topology.spec))
    served = Slots.union(node.slots for node in topology.nodes.values())
    shards = [_shard_status(topology, shard, served, step) for shard in topology.shards.values()]
    return Status(
        observed_generation=generation,
        conditions=_conditions(previous, generation, ready, progressing, degraded, _tolerance(topology)),
        shard_count=sum(row.primary is not None for row in shards),
        shards=shards,
        sentinels=[_member_status(topology, member) for member in topology.sentinels],
        retired=retirement.records(topology),
        progress=progress,
        backup=previous.backup if previous else None,
        restore=previous.restore if previous else None,
    )


def report_blocked(previous: Status | None, generation: int, problem: Problem) -> Status:
    """For a pass that could not look at the nodes. The rows stay as they were last seen."""
    degraded = _degraded([problem])
    blocked, unseen = (False, "Blocked", ""), (False, "Unseen", "the operator cannot look at the members")
    conditions = _conditions(previous, generation, (False, *degraded[1:]), blocked, degraded, unseen)
    base = previous or Status(observed_generation=generation, conditions=[])
    return base.model_copy(
        update={"observed_generation": generation, "conditions": conditions, "progress": None}
    )


def changes(old: Status | None, new: Status) -> Iterator[Event]:
    """The events that lie between two statuses."""
    before = {(c.type, c.holds, c.reason) for c in old.conditions} if old else set()
    for condition in (new.condition("Ready"), new.condition("Degraded")):
        if condition.holds and (condition.type, True, condition.reason) not in before:
            yield Event(condition.reason, condition.message, warning=condition.type == "Degraded")
    if new.progress and not (old and old.progress and old.progress.activity == new.progress.activity):
        reason = "Rebalancing" if new.progress.activity == MOVING else "Updating"
        yield Event(reason, f"{new.progress.activity}: {new.progress.total} in all")
    primaries = {row.shard: row.primary for row in old.shards} if old else {}
    for row in new.shards:
        if row.primary and primaries.get(row.shard) not in (None, row.primary):
            yield Event("PrimaryChanged", f"{row.primary} has taken over from {primaries[row.shard]}")
    told = {(m.name, m.set_aside.time) for m in old.members if m.set_aside} if old else set()
    for member in new.members:
        if member.set_aside and (member.name, member.set_aside.time) not in told:
            yield Event("DataSetAside", _set_aside_message(member.name, member.set_aside), warning=True)
    yield from _backup_events((old and old.backup) or BackupStatus(), new.backup or BackupStatus())
    if (restore := new.restore) and restore.state is not (old and old.restore and old.restore.state):
        if restore.state is RestoreState.COMPLETE:
            yield Event("Restored", f"{_counted(restore.key_count or 0, 'key')} from {restore.url}")
        elif restore.state is RestoreState.SKIPPED:
            yield Event("RestoreSkipped", restore.message or "", warning=True)


def _backup_events(old: BackupStatus, new: BackupStatus) -> Iterator[Event]:
    if (failure := new.last_failure) and failure != old.last_failure:
        yield Event("BackupFailed", f"{failure.name}: {failure.message}", warning=True)
    if (success := new.last_success) and success != old.last_success:
        yield Event("BackedUp", f"{_counted(success.key_count or 0, 'key')} to {success.url}")
        if success.message:
            yield Event("BackupsKept", success.message, warning=True)


def acceptance(waived: Sequence[Problem]) -> Event:
    """A problem's first sentence says what is lost. The rest is advice."""
    losses = [replace(problem, message=problem.message.partition(". ")[0]) for problem in waived]
    return Event("DataLossAccepted", f"going on under onDataLoss: serve, although {_in_brief(losses)}", True)


def _set_aside_message(member: str, record: SetAside) -> str:
    when = timestamp(datetime.fromtimestamp(record.time, UTC))
    fate = _FATES.get(record.outcome, "They could not be kept: its log says why")
    held = _counted(record.key_count, "key")
    return f"at {when} {member} replaced {held}, with writes that the cluster may lack. {fate}"


def _degraded(problems: Sequence[Problem]) -> Verdict:
    return (True, problems[0].reason, _in_brief(problems)) if problems else (False, "Healthy", "")


def _tolerance(topology: Topology) -> Verdict:
    if weak := list(weaknesses(topology)):
        return False, weak[0].reason, _in_brief(weak)
    zoned = any(member.zone for member in topology.picture.members)
    return True, "Spread", f"any one machine {'or zone ' if zoned else ''}may be lost"


def _in_brief(findings: Sequence[Problem | Weakness]) -> str:
    messages = [finding.message for finding in findings[:_PROBLEMS_SHOWN]]
    more = len(findings) - len(messages)
    return "; ".join(messages) + (f"; and {more} more" if more else "")


def _conditions(previous: Status | None, generation: int, *verdicts: Verdict) -> list[Condition]:
    now = timestamp()
    since = (
        {(old.type, old.holds): old.last_transition_time for old in previous.conditions} if previous else {}
    )
    return [
        Condition(
            type=kind,
            status="True" if holds else "False",
            reason=reason,
            message=message,
            observed_generation=generation,
            last_transition_time=since.get((kind, holds), now),
        )
        for kind, (holds, reason, message) in zip(get_args(ConditionType), verdicts, strict=True)
    ]


def _progress(plan: Plan, previous: Status | None, generation: int) -> Progress | None:
    """The total comes from the last status, so it outlives the operator."""
    earlier = previous.progress if previous and previous.observed_generation == generation else None
    if plan.backlog is None:
        return earlier
    activity, remaining = plan.backlog
    total = max(earlier.total, remaining) if earlier and earlier.activity == activity else remaining
    return Progress(activity=activity, done=total - remaining, total=total)


def _summary(spec: Spec) -> str:
    replicas = _counted(spec.replicas_per_shard, "replica")
    if spec.mode is Mode.CLUSTER:
        return f"{_counted(spec.shards, 'shard')}, {replicas} each"
    return f"1 primary, {replicas}" + (f", {spec.sentinels} sentinels" if spec.sentinel_count else "")


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}" + ("" if count == 1 else "s")


def _shard_status(topology: Topology, shard: Shard, served: Slots, step: Step | None) -> ShardStatus:
    primary = topology.primaries.get(shard.number)
    slots = Slots.union(node.slots for node in shard.nodes)
    row = ShardStatus(shard=shard.number)
    if primary and topology.serves(primary):
        row = ShardStatus(
            shard=shard.number,
            primary=primary.name,
            primary_id=primary.id,
            primary_address=str(primary.address),
            followers=[node.name for node in shard.nodes if node.address in primary.feeds],
            laggards=[node.name for node in shard.nodes if lags(node, primary)] or None,
        )
    elif last := topology.last_seen(shard):
        slots = Slots.parse(last.slots.split(",")) - served if last.slots else NO_SLOTS
        if slots or topology.spec.mode is not Mode.CLUSTER:
            row = last
    members = [_member_status(topology, member) for member in shard.members]
    heir = None if topology.spec.mode is Mode.CLUSTER else _heir(shard, primary, step)
    return row.model_copy(
        update={"slots": str(slots), "slot_count": len(slots), "members": members, "heir": heir}
    )


def _heir(shard: Shard, primary: Node | None, step: Step | None) -> str | None:
    """The status goes out before the step, whose outcome the reconciler may never hear."""
    if isinstance(step, HandOver | Promote):
        return step.replica
    unsettled = primary is None or primary.handing_over
    return shard.previous.heir if shard.previous and unsettled else None


def _last_set_aside(topology: Topology, member: Member) -> SetAside | None:
    row = None if member.shard is None else topology.shard_of(member.name).previous
    return next((seen.set_aside for seen in row.members if seen.name == member.name), None) if row else None


def _member_status(topology: Topology, member: Member) -> MemberStatus:
    node, primary = topology.nodes.get(member.name), topology.primary_of(member.name)
    common = {
        "name": member.name,
        "address": member.address and str(member.address),
        # Kept through a silence, so that the same occurrence makes no second event.
        "set_aside": node.set_aside if node else _last_set_aside(topology, member),
    }
    if node is None:
        return MemberStatus.model_validate(common | {"role": Role.UNKNOWN, "synced": False})
    fields: dict[str, object] = {"id": node.id, "synced": topology.synced(member.name), "keys": node.keys}
    fields["external_address"] = node.external and str(node.external)
    if member.shard is None:
        fields |= {"role": Role.SENTINEL, "keys": None}
    elif node.is_primary:
        fields["role"] = Role.PRIMARY if topology.serves(node) else Role.JOINING
    else:
        fields["role"] = Role.REPLICA
        if primary and topology.followed(node) is primary:
            fields["lag"] = max(primary.offset - node.offset, 0)
            fields["in_sync"] = None if primary.in_sync is None else node.id in primary.in_sync
    return MemberStatus.model_validate(fields | common)
