"""`spec.backup` and `spec.restore`."""

import re
from datetime import UTC, datetime

from cronsim import CronSim, CronSimError
from pydantic import Field, field_validator

from slotkeeper_operator.spec.section import ObjectName, Section

# A bucket's name has no `@`, and its path no `?`, so a URL cannot carry credentials into a status.
URL_PATTERN = r"^((s3|gs|az)://[A-Za-z0-9][-._A-Za-z0-9]*(/[^?#%\x00-\x1f]*)?|file:///[^\x00-\x1f]*)$"
URL_RULE = (
    "must be s3://BUCKET/PATH, gs://BUCKET/PATH, az://CONTAINER/PATH or file:///PATH, with no ?, # or %"
)
_SCHEDULE_PATTERN = r"^[-*,/#A-Za-z0-9]+( +[-*,/#A-Za-z0-9]+){4,5}$"


class Place(Section):
    url: str = Field(
        max_length=1024,
        json_schema_extra={"pattern": URL_PATTERN},
        description="`s3://BUCKET/PATH`, `gs://BUCKET/PATH` or `az://CONTAINER/PATH`. A local cluster "
        "also takes `file:///PATH`.",
    )
    secret_name: ObjectName | None = Field(
        default=None,
        description="A Secret with the store's variables, such as `AWS_ACCESS_KEY_ID`. Unset, the pod's "
        "identity is used, or a local cluster's environment.",
    )
    service_account_name: ObjectName | None = Field(
        default=None, description="The Job's service account, for a cloud's workload identity."
    )

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        if not re.fullmatch(URL_PATTERN, url):
            raise ValueError(URL_RULE)
        return url


class BackupPlace(Place):
    schedule: str | None = Field(
        default=None,
        max_length=200,
        json_schema_extra={"pattern": _SCHEDULE_PATTERN},
        description="When to back up, as in a crontab, in UTC. A sixth field in front gives seconds. Unset, "
        "backups are taken only on request.",
    )
    keep: int | None = Field(
        default=None,
        ge=1,
        le=10_000,
        description="How many of this cluster's backups stay under the URL. Unset, none is ever removed.",
    )

    @field_validator("schedule")
    @classmethod
    def _check_schedule(cls, schedule: str | None) -> str | None:
        try:
            if schedule is not None and next(CronSim(schedule, datetime.now(UTC)), None) is None:
                raise ValueError("names a time that never comes")
        except CronSimError as error:
            raise ValueError(f"is no cron schedule, such as '0 3 * * *': {str(error).lower()}") from None
        return schedule
