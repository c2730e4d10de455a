"""`spec.external`: how clients reach a cluster from outside Kubernetes."""

from enum import StrEnum
from typing import Annotated

from pydantic import Field

from slotkeeper_operator.spec.section import Section

#: Where a node of a cluster listens for outsiders.
EXTERNAL_PORT = 6380
#: In the host and in annotations, it stands for the member's name.
MEMBER = "{member}"
LONGEST_ANNOTATION = 4096
MAX_ANNOTATIONS = 32


class ServiceType(StrEnum):
    NODE_PORT = "NodePort"
    LOAD_BALANCER = "LoadBalancer"


class External(Section):
    type: ServiceType = Field(strict=False, description="The type of the Services.")
    host: str | None = Field(
        default=None,
        pattern=r"^(([a-z0-9][-a-z0-9.]*)?\{member\}|[a-z0-9])[-a-z0-9.]*$",
        max_length=200,
        description="In cluster mode, the name by which outsiders are sent to a member, such as "
        "`{member}.redis.example.com`. Unset means the address of its machine, or of its load balancer.",
    )
    annotations: dict[str, Annotated[str, Field(max_length=LONGEST_ANNOTATION)]] = Field(
        default_factory=dict,
        max_length=MAX_ANNOTATIONS,
        description="For each Service. In a value `{member}` is the member's name, or on NAME-external the "
        "cluster's.",
    )
