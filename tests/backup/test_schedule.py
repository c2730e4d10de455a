"""The record of backups in the status, from which the alert is made."""

from datetime import datetime

import pytest

from slotkeeper_operator.runtime.jobs import Work
from slotkeeper_operator.scheduling import updated
from slotkeeper_operator.spec.backups import BackupPlace
from slotkeeper_operator.status import BackupOutcome

NIGHTLY = "0 3 * * *"


def day(number, hour):
    return f"2030-01-{number:02}T{hour:02}:00:00Z"


def after(record, time, *outcomes, schedule=NIGHTLY):
    return updated(record, Work(outcomes=outcomes), schedule, datetime.fromisoformat(time))


def test_a_backup_stays_due_until_one_succeeds():
    record = after(None, day(1, 12))
    assert (record.next, record.due) == (day(2, 3), day(2, 3))
    record = after(record, day(2, 4), failure := BackupOutcome(name="a", time=day(2, 3), message="no"))
    assert (after(record, day(5, 0)).due, record.last_failure) == (day(2, 3), failure)
    record = after(record, day(5, 4), success := BackupOutcome(name="b", time=day(5, 3), url="s3://b/c"))
    assert (record.due, record.last_success, record.last_failure) == (day(6, 3), success, failure)


def test_the_record_outlives_the_outcomes_and_the_schedule():
    success = BackupOutcome(name="b", time=day(1, 3), url="s3://b/c")
    record = after(after(None, day(1, 4), success), day(1, 5), schedule="0 * * * *")
    assert (record.last_success, record.due) == (success, day(1, 6))
    record = after(record, day(1, 7), schedule=None)
    assert (record.last_success, record.due, record.next) == (success, None, None)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"schedule": "daily"}, "is no cron schedule"),
        ({"schedule": "0 25 * * *"}, "bad hour"),
        ({"schedule": "0 0 30 2 *"}, "bad day-of-month"),
        ({"keep": 0}, "greater than or equal to 1"),
        ({"url": "s3://key:secret@bucket/path"}, "must be s3://"),
        ({"url": "s3://bucket/path?token=secret"}, "must be s3://"),
        ({"url": "https://example.com/path"}, "must be s3://"),
    ],
)
def test_a_bad_field_is_refused(fields, cause):
    with pytest.raises(ValueError, match=cause):
        BackupPlace.model_validate({"url": "s3://bucket/path"} | fields)
