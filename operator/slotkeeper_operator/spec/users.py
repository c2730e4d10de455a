"""An entry of `spec.users`."""

from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from slotkeeper_operator.spec.rules import Rules, parse_rules
from slotkeeper_operator.spec.section import ObjectName, Section

DEFAULT_USER = "default"
INTERNAL_PREFIX = "slotkeeper-"
MAX_USERS = 64


class User(Section):
    name: str = Field(
        pattern=r"^[A-Za-z0-9][-A-Za-z0-9_.@]*$",
        max_length=64,
        description="The name to log in with. `default` confines the default user, or turns it off.",
    )
    secret_name: ObjectName | None = Field(
        default=None,
        description="A Secret with the same keys as that of `auth`. Every user but `default` needs one.",
    )
    rules: str = Field(
        min_length=1,
        max_length=1024,
        description='ACL rules, such as `~shop:* +@all -@dangerous`, with no password. `"off"` shuts the '
        "user out.",
    )

    @property
    def parsed(self) -> Rules:
        """Raises RuleError. The model does not ask, since a manifest that it refuses stops repairs too."""
        return parse_rules(self.rules)

    @field_validator("rules", mode="before")
    @classmethod
    def _explain_boolean(cls, rules: Any) -> Any:
        if isinstance(rules, bool):
            raise ValueError('YAML reads a bare off or on as a boolean: write "off" in quotes')
        return rules

    @model_validator(mode="after")
    def _check_name(self) -> Self:
        if self.name.startswith(INTERNAL_PREFIX):
            raise ValueError(f"{self.name}: names that begin with {INTERNAL_PREFIX} are the operator's own")
        if self.name == DEFAULT_USER and self.secret_name:
            raise ValueError("default takes no secretName: its password is that of spec.auth")
        if self.name != DEFAULT_USER and not self.secret_name:
            raise ValueError(f"{self.name} needs a secretName")
        return self
