"""The `status` of a RedisCluster."""

from collections.abc import Container
from datetime import UTC, datetime
from enum import StrEnum
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field
from pydantic.alias_generators import to_camel

ConditionType = Literal["Ready", "Progressing", "Degraded", "FaultTolerant"]


def timestamp(time: datetime | None = None) -> str:
    """As Kubernetes writes them. They sort as text. The default is now."""
    return (time or datetime.now(UTC)).astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


class Role(StrEnum):
    PRIMARY = "primary"
    REPLICA = "replica"
    SENTINEL = "sentinel"
    #: It answers, but has neither slots nor a primary yet.
    JOINING = "joining"
    #: It does not answer.
    UNKNOWN = "unknown"


class Section(BaseModel):
    model_config = ConfigDict(
        alias_generator=to_camel, frozen=True, populate_by_name=True, serialize_by_alias=True
    )


class Condition(Section):
    type: ConditionType = Field(description="Ready, Progressing, Degraded or FaultTolerant.")
    status: Literal["True", "False"] = Field(description="Whether the condition holds.")
    reason: str = Field(description="Why, in one word.")
    message: str = Field(default="", description="Why, in full.")
    observed_generation: int = Field(description="The generation of the spec that this is about.")
    last_transition_time: str = Field(description="When `status` last changed.")

    @property
    def holds(self) -> bool:
        return self.status == "True"


class SetAside(Section):
    time: int = Field(description="When, in Unix seconds.")
    outcome: str = Field(description="What became of its files: `kept`, `no_room`, `failed` or `removed`.")
    key_count: int = Field(description="How many keys it held.")


class MemberStatus(Section):
    name: str = Field(description="The pod or process.")
    role: Role = Field(description="What the node says that it is.")
    synced: bool = Field(description="A primary that serves, or a replica that has its primary's data.")
    id: str | None = Field(default=None, description="The node's ID, in cluster mode.")
    address: str | None = Field(default=None, description="Where it listens.")
    external_address: str | None = Field(
        default=None, description="Where outsiders are sent for it, with `spec.external` in cluster mode."
    )
    in_sync: bool | None = Field(
        default=None, description="With `durability: sync`: whether its primary waits for this replica."
    )
    keys: int | None = Field(default=None, description="How many keys it holds.")
    lag: int | None = Field(default=None, description="How many bytes it is behind its primary.")
    set_aside: SetAside | None = Field(
        default=None, description="The last time that it replaced data with writes that its primary may lack."
    )


class ShardStatus(Section):
    shard: int = Field(description="The shard's number.")
    primary: str | None = Field(default=None, description="The member that is, or was last, the primary.")
    primary_id: str | None = Field(default=None, description="That node's ID.")
    primary_address: str | None = Field(default=None, description="Where it listened as the primary.")
    followers: list[str] | None = Field(
        default=None, description="The replicas to which it was streaming when it last answered."
    )
    laggards: list[str] | None = Field(
        default=None, description="Those of them that had fallen silent, and may have missed writes."
    )
    heir: str | None = Field(
        default=None, description="Outside cluster mode, a member that may have been told to take its place."
    )
    slots: str = Field(default="", description="Its slot ranges, such as `0-99,200-299`.")
    slot_count: int = Field(default=0, description="How many slots it owns.")
    members: list[MemberStatus] = Field(default_factory=list, description="Its pods or processes.")


class RetiredMember(Section):
    name: str = Field(description="The pod or process.")
    id: str | None = Field(default=None, description="The node's ID.")


class Progress(Section):
    activity: str = Field(description="`moving slots` or `updating members`.")
    done: int = Field(description="Slots moved or members updated so far.")
    total: int = Field(description="How many there are in all.")


class BackupOutcome(Section):
    name: str = Field(description="The RedisBackup, or the local run.")
    time: str = Field(description="The moment that the backup shows, or when it failed.")
    url: str | None = Field(default=None, description="Where the backup is. A failure has none.")
    key_count: int | None = Field(default=None, description="How many keys it holds.")
    size: int | None = Field(default=None, description="How many bytes it takes.")
    message: str | None = Field(default=None, description="What went wrong.")

    @property
    def succeeded(self) -> bool:
        return self.url is not None


class BackupStatus(Section):
    last_success: BackupOutcome | None = Field(
        default=None, description="The last backup that was completed."
    )
    last_failure: BackupOutcome | None = Field(default=None, description="The last one that was not.")
    schedule: str | None = Field(default=None, description="The schedule that the times below come from.")
    next: str | None = Field(default=None, description="When it next asks for a backup.")
    due: str | None = Field(default=None, description="The first of its times that no backup has met yet.")


class RestoreState(StrEnum):
    LOADING = "Loading"
    FAILED = "Failed"
    COMPLETE = "Complete"
    SKIPPED = "Skipped"


class RestoreStatus(Section):
    state: RestoreState = Field(description="Clients are refused while it is Loading or Failed.")
    url: str | None = Field(default=None, description="The backup or the files that were chosen.")
    loaded: int | None = Field(
        default=None, description="How many of their bytes every shard has been through."
    )
    size: int | None = Field(default=None, description="How many bytes they have.")
    key_count: int | None = Field(default=None, description="How many keys the cluster had at the end.")
    message: str | None = Field(default=None, description="Why it failed, or was skipped.")


class Status(Section):
    """What the operator last saw."""

    observed_generation: int = Field(description="The generation of the spec that this is about.")
    conditions: list[Condition] = Field(description="Ready, Progressing, Degraded and FaultTolerant.")
    shard_count: int = Field(default=0, description="How many shards serve keys.")
    shards: list[ShardStatus] = Field(default_factory=list, description="A row for each shard.")
    sentinels: list[MemberStatus] = Field(default_factory=list, description="In `sentinel` mode.")
    retired: list[RetiredMember] = Field(
        default_factory=list, description="Members of drained shards, which redirect clients until they go."
    )
    progress: Progress | None = Field(default=None, description="How far the long work under way has come.")
    backup: BackupStatus | None = Field(default=None, description="Its backups.")
    restore: RestoreStatus | None = Field(default=None, description="What became of `spec.restore`.")

    def condition(self, kind: ConditionType) -> Condition:
        return next(condition for condition in self.conditions if condition.type == kind)

    @property
    def members(self) -> list[MemberStatus]:
        return [member for shard in self.shards for member in shard.members] + self.sentinels

    def without_retired(self, removed: Container[str]) -> Self:
        """Or the next members to bear these names would be taken for retired."""
        return self.model_copy(update={"retired": [it for it in self.retired if it.name not in removed]})

    def without_figures(self) -> Self:
        """The part that stays the same while a settled cluster is written to."""
        figures = {"shards": {"__all__": {"members": {"__all__": {"keys", "lag"}}}}}
        return self.model_validate(self.model_dump(exclude=figures))
