"""Whether the manifest's users can be given to the nodes, and whether it may let outsiders in."""

from collections.abc import Container

from slotkeeper_operator.spec.model import Engine, Spec
from slotkeeper_operator.spec.rules import RuleError
from slotkeeper_operator.spec.users import DEFAULT_USER, User

_LOG_NEEDS_DEFAULT = (
    "it cannot be confined on stock Redis or Valkey, which replay the append-only file with its rights and "
    "would drop transactions at a restart. Turn it off, and give its clients a user of their own"
)


def refuse_users(spec: Spec, with_password: Container[str], *, mixed: bool = False) -> str | None:
    """Why not, with the user's name. `mixed` says that some member still runs stock Redis."""
    stock_log = (mixed or spec.engine is Engine.REDIS) and spec.config.get("appendonly", "").lower() != "no"
    for user in spec.users:
        if fault := _fault(user, with_password, stock_log):
            if fault == _LOG_NEEDS_DEFAULT and spec.engine is not Engine.REDIS:
                fault = "members still run stock Redis. Change the engine first, and confine it once Ready"
            return f"spec.users: the user {user.name}: {fault}"
    if spec.engine is Engine.REDIS:
        return refuse_later_commands(spec, "stock Redis may lack, and then would not start. Use a category")
    if mixed:
        return refuse_later_commands(spec, "members on stock Redis may lack. Change the engine first")
    return None


def refuse_later_commands(spec: Spec, why: str) -> str | None:
    """For users that were not refused, where a member may have only the commands of Redis 7.0."""
    for user in spec.users:
        if name := user.parsed.later_name:
            return f"spec.users: the user {user.name}: the rules name {name}, which {why}"
    return None


def refuse_exposure(spec: Spec, *, has_password: bool) -> str | None:
    """For users that were not refused. Every user but the default one has a password."""
    shut = any(user.name == DEFAULT_USER and not user.parsed.enabled for user in spec.users)
    if spec.external and not (has_password or shut):
        return "spec.external: the default user has no password. Set spec.auth, or turn that user off"
    return None


def _fault(user: User, with_password: Container[str], stock_log: bool) -> str | None:
    try:
        rules = user.parsed
    except RuleError as error:
        return str(error)
    if user.name == DEFAULT_USER:
        return _LOG_NEEDS_DEFAULT if rules.enabled and stock_log else None
    if user.name not in with_password:
        return f"there is no Secret {user.secret_name} with text under the key password"
    return None
