"""The reconciler's part in backups: it asks for them on schedule, and keeps their record."""

from collections.abc import Iterable
from datetime import UTC, datetime

from cronsim import CronSim

from slotkeeper_operator.runtime.jobs import Jobs, Work
from slotkeeper_operator.spec import Manifest
from slotkeeper_operator.spec.settings import Settings
from slotkeeper_operator.status import BackupOutcome, BackupStatus, Status, timestamp


async def review(
    jobs: Jobs, manifest: Manifest, settings: Settings, previous: Status | None, *, acting: bool
) -> BackupStatus | None:
    """Times that passed while the operator was away, or while a backup ran, are made up for by one backup."""
    now, work = datetime.now(UTC), await jobs.backups()
    schedule = manifest.spec.backup.schedule if manifest.spec.backup else None
    record = updated(previous.backup if previous else None, work, schedule, now)
    formed = previous is not None and previous.shard_count > 0 and not settings.closed
    if acting and formed:
        if schedule and record.next and record.next <= timestamp(now) and not work.unfinished:
            await jobs.request_backup(f"{manifest.name}-{datetime.fromisoformat(record.next):%Y%m%d-%H%M%S}")
            record = record.model_copy(update={"next": _first_after(schedule, now)})
        await jobs.advance_backups(manifest, settings)
    return record if record != BackupStatus() else None


def updated(old: BackupStatus | None, work: Work, schedule: str | None, now: datetime) -> BackupStatus:
    old = old or BackupStatus()
    success = _latest([old.last_success, *(outcome for outcome in work.outcomes if outcome.succeeded)])
    failure = _latest([old.last_failure, *(outcome for outcome in work.outcomes if not outcome.succeeded)])
    if schedule is None:
        return BackupStatus(last_success=success, last_failure=failure)
    upcoming = old.next if schedule == old.schedule else _first_after(schedule, now)
    due = old.due if schedule == old.schedule else upcoming
    if success and due and success.time >= due:
        due = _first_after(schedule, datetime.fromisoformat(success.time))
    return BackupStatus(last_success=success, last_failure=failure, schedule=schedule, next=upcoming, due=due)


def _latest(outcomes: Iterable[BackupOutcome | None]) -> BackupOutcome | None:
    """Of two in one second, the later in the list."""
    return max(reversed([*filter(None, outcomes)]), key=lambda outcome: outcome.time, default=None)


def _first_after(schedule: str, time: datetime) -> str | None:
    found = next(CronSim(schedule, time), None)
    return timestamp(found) if found else None
