"""The `spec` of a RedisCluster. The CRD and the manifest reference are generated from these classes."""

import re
from enum import StrEnum
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from slotkeeper_operator.spec import options
from slotkeeper_operator.spec.backups import BackupPlace, Place
from slotkeeper_operator.spec.external import MEMBER, External, ServiceType
from slotkeeper_operator.spec.section import ObjectName as ObjectName
from slotkeeper_operator.spec.section import Section as Section
from slotkeeper_operator.spec.users import DEFAULT_USER, MAX_USERS, User

MAX_SHARDS = 1000
MAX_REPLICAS = 9
MAX_OPTIONS = 200

EXTERNAL_NEEDS_ENGINE = (
    "needs engine: slotkeeper in cluster mode, since stock Redis gives all clients and members one address"
)
HOST_NEEDS_MEMBER = f"must hold {MEMBER} with type: LoadBalancer, since all members have the same port"

NodeId = Annotated[str, Field(pattern=r"^[0-9a-f]{40}$", max_length=40)]


class Mode(StrEnum):
    CLUSTER = "cluster"
    SENTINEL = "sentinel"
    REPLICATION = "replication"


class Engine(StrEnum):
    SLOTKEEPER = "slotkeeper"
    REDIS = "redis"


class Durability(StrEnum):
    ASYNC = "async"
    SYNC = "sync"


class OnDataLoss(StrEnum):
    WAIT = "wait"
    SERVE = "serve"


class SecretReference(Section):
    secret_name: ObjectName = Field(description="The name of a Secret in the cluster's namespace.")


class Storage(Section):
    size: str = Field(
        default="1Gi",
        pattern=r"^([1-9][0-9]*(\.[0-9]+)?|0\.[0-9]*[1-9])(Ki|Mi|Gi|Ti|Pi|k|M|G|T|P)?$",
        max_length=20,
        description="The size of each node's volume. It can grow, but not shrink.",
    )
    storage_class_name: ObjectName | None = Field(
        default=None, description="The volumes' storage class. Unset means the default class."
    )
    ephemeral: bool = Field(default=False, description="Use no volume: a node's data goes with its pod.")


class Spec(Section):
    """A Redis cluster, or a primary with replicas. Every field is optional."""

    mode: Mode = Field(
        default=Mode.CLUSTER,
        strict=False,
        description="`cluster` spreads keys over shards. `sentinel` is one primary with replicas and "
        "sentinels. `replication` is the same with no automatic failover. Fixed once created.",
    )
    shards: int = Field(
        default=3,
        ge=1,
        le=MAX_SHARDS,
        description="How many primaries share the slots. The default is 3 in cluster mode. "
        "The other modes have 1.",
    )
    replicas_per_shard: int = Field(
        default=1, ge=0, le=MAX_REPLICAS, description="How many replicas follow each primary."
    )
    sentinels: int = Field(
        default=3,
        ge=3,
        le=9,
        description="How many sentinels run in `sentinel` mode. The quorum is a majority.",
    )
    engine: Engine = Field(
        default=Engine.SLOTKEEPER,
        strict=False,
        description="The server that the nodes run: `slotkeeper`, or `redis` for stock Redis or Valkey.",
    )
    image: str | None = Field(
        default=None,
        pattern=r"^[!-~]+$",
        max_length=512,
        description="The nodes' image. Unset means the operator's own. Local clusters use no image.",
    )
    durability: Durability = Field(
        default=Durability.ASYNC,
        strict=False,
        description="With `sync`, a write is acknowledged only once the in-sync replicas have it. "
        "It needs `mode: cluster` and `engine: slotkeeper`.",
    )
    config: dict[str, str] = Field(
        default_factory=dict,
        max_length=MAX_OPTIONS,
        description="redis.conf options for the data nodes. Numbers and YAML booleans are understood. "
        "An option that Redis 7.0's CONFIG SET can change restarts nothing; most others roll the nodes.",
    )
    storage: Storage = Field(default_factory=Storage, description="Each node's volume, on Kubernetes.")
    resources: dict[str, Any] = Field(
        default_factory=dict,
        description="The node container's requests and limits, on Kubernetes. A new cluster with a memory "
        "limit gets a `maxmemory` to fit it, unless `config` has one.",
    )
    auth: SecretReference | None = Field(
        default=None,
        description="A Secret whose key `password` is the default user's password. `previousPassword` "
        "and `nextPassword` are accepted too, for a rotation. Unset, Kubernetes gets a generated NAME-auth "
        "and a local cluster has no password.",
    )
    users: list[User] = Field(
        default_factory=list,
        max_length=MAX_USERS,
        description="ACL users for applications. A change restarts nothing.",
    )
    tls: SecretReference | None = Field(
        default=None,
        description="A Secret with `tls.crt`, `tls.key` and `ca.crt`. It encrypts client, replication and "
        "bus traffic. The certificate can be replaced; whether TLS is on is fixed once created.",
    )
    external: External | None = Field(
        default=None,
        description="On Kubernetes, lets clients in from outside. They start from the Service NAME-external. "
        "In cluster mode it needs `engine: slotkeeper`.",
    )
    pod_template: dict[str, Any] = Field(
        default_factory=dict, description="Merged over the generated pod template, on Kubernetes."
    )
    spread_primaries: bool | None = Field(
        default=None,
        description="On Kubernetes. Unset, the operator hands over, or restarts a replica, only when losing "
        "one machine or zone would stop elections. `true` also evens the primaries out over the machines. "
        "`false` leaves every member as it is.",
    )
    paused: bool = Field(default=False, description="The operator reports, but changes nothing.")
    accept_data_loss: list[NodeId] = Field(
        default_factory=list,
        max_length=MAX_SHARDS,
        description="IDs that the Degraded condition names. Listing one lets the operator go on without a "
        "lost primary or volume: from a copy that may be behind or, with none left, empty.",
    )
    on_data_loss: OnDataLoss = Field(
        default=OnDataLoss.WAIT,
        strict=False,
        description="`serve`, for caches, is a standing `acceptDataLoss`: the operator goes on wherever it "
        "would ask, unless a shard's only copy is merely late. An update may then restart a primary that "
        "keeps its only copy in memory.",
    )
    backup: BackupPlace | None = Field(default=None, description="Where backups go, and when.")
    restore: Place | None = Field(
        default=None,
        description="What a new cluster is filled from: one backup, the newest under a prefix, or RDB files. "
        "It has no effect on a cluster or volumes that exist.",
    )

    @property
    def members_per_shard(self) -> int:
        return self.replicas_per_shard + 1

    @property
    def sentinel_count(self) -> int:
        return self.sentinels if self.mode is Mode.SENTINEL else 0

    @property
    def quorum(self) -> int:
        return self.sentinels // 2 + 1

    @property
    def redirects_outsiders(self) -> bool:
        """Whether each member has an outside address. In the other modes one address follows the primary."""
        return self.external is not None and self.mode is Mode.CLUSTER

    @property
    def login_secrets(self) -> dict[str, str]:
        """The name of each user's Secret, by the user's name."""
        named = {user.name: user.secret_name for user in self.users if user.secret_name}
        return named | ({DEFAULT_USER: self.auth.secret_name} if self.auth else {})

    @model_validator(mode="before")
    @classmethod
    def _default_to_one_shard(cls, fields: Any) -> Any:
        if isinstance(fields, dict) and fields.get("mode") in (Mode.SENTINEL, Mode.REPLICATION):
            return {"shards": 1, **fields}
        return fields

    @field_validator("config", mode="before")
    @classmethod
    def _read_options(cls, config: Any) -> Any:
        if not isinstance(config, dict):
            return config
        texts: dict[str, str] = {}
        for name, value in config.items():
            canonical = _option_name(name)
            if canonical in texts:
                raise ValueError(f"{canonical} is set twice, under its old and its new name")
            texts[canonical] = _option_text(name, value)
        return texts

    @field_validator("users")
    @classmethod
    def _check_names(cls, users: list[User]) -> list[User]:
        names = [user.name for user in users]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"{repeated[0]} is declared twice")
        return users

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if self.mode is not Mode.CLUSTER and self.shards > 1:
            raise ValueError(f"shards must be 1 with mode: {self.mode}")
        if self.mode is Mode.SENTINEL and self.replicas_per_shard == 0:
            raise ValueError("replicasPerShard must be at least 1 with mode: sentinel")
        if self.durability is Durability.SYNC and self.mode is not Mode.CLUSTER:
            raise ValueError("durability: sync needs mode: cluster")
        if self.durability is Durability.SYNC and self.engine is not Engine.SLOTKEEPER:
            raise ValueError("durability: sync needs engine: slotkeeper")
        if self.durability is Durability.SYNC and self.config.get("appendonly") == "no":
            raise ValueError("durability: sync needs the append-only file, so config.appendonly cannot be no")
        if self.durability is Durability.SYNC and self.on_data_loss is OnDataLoss.SERVE:
            raise ValueError("durability: sync needs onDataLoss: wait")
        return self

    @model_validator(mode="after")
    def _check_external(self) -> Self:
        if self.external and self.redirects_outsiders:
            if self.engine is Engine.REDIS:
                raise ValueError(f"external {EXTERNAL_NEEDS_ENGINE}")
            if self.external.type is ServiceType.LOAD_BALANCER and MEMBER not in (
                self.external.host or MEMBER
            ):
                raise ValueError(f"external.host {HOST_NEEDS_MEMBER}")
        return self


def _option_name(name: object) -> str:
    if not isinstance(name, str) or not re.fullmatch(options.NAME_PATTERN, name):
        raise ValueError(f"{name!r} is not an option name: use lower-case letters, digits and hyphens")
    if name in options.OWNED:
        raise ValueError(f"{name} is set by the operator and cannot be overridden")
    return options.ALIASES.get(name, name)


def _option_text(name: str, value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, str | int | float):
        raise ValueError(f"{name} must be a string, a number or a boolean")
    if not re.fullmatch(options.VALUE_PATTERN, str(value)):
        raise ValueError(f"{name} must be one line of at most 1024 printable ASCII characters")
    return str(value)
