"""The secrets of one cluster. No repr shows them."""

import hmac
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field

from slotkeeper_operator.spec.users import DEFAULT_USER

OPERATOR_USER = "slotkeeper-operator"
REPLICATION_USER = "slotkeeper-replication"
SENTINEL_USER = "slotkeeper-sentinel"

PASSWORD = "password"
#: The keys of a Secret whose values log in, in the order in which a password passes through them.
PASSWORD_KEYS = ("nextPassword", PASSWORD, "previousPassword")


def new_key() -> str:
    return secrets.token_hex(32)


def passwords_in(secret: Mapping[str, str]) -> tuple[str, ...]:
    """Sorted, so that moving a password to another key changes nothing on the nodes."""
    present = {key: secret[key] for key in PASSWORD_KEYS if secret.get(key, "").strip()}
    return tuple(sorted(set(present.values()))) if PASSWORD in present else ()


@dataclass(frozen=True)
class Certificate:
    """The PEM contents of a TLS Secret."""

    authority: str = field(repr=False)
    chain: str = field(repr=False)
    key: str = field(repr=False)


@dataclass(frozen=True)
class Credentials:
    #: The internal users' passwords and the bus secret derive from these. The first is used, all are
    #: accepted: to rotate, put a new key in front, and drop the old one once the cluster is Ready.
    keys: tuple[str, ...] = field(repr=False)
    #: The default user's password, which is what applications use.
    password: str | None = field(default=None, repr=False)
    certificate: Certificate | None = None
    #: Those that it replaces and that a node may still serve, newest first.
    earlier: tuple[Certificate, ...] = ()
    #: By user, all that its Secret holds. A user whose Secret has no password is left out.
    logins: Mapping[str, tuple[str, ...]] = field(default_factory=dict, repr=False)

    @property
    def certificates(self) -> tuple[Certificate, ...]:
        return (self.certificate, *self.earlier) if self.certificate else ()

    @property
    def changes_authority(self) -> bool:
        """Whether ca.crt and tls.crt changed together, so that old and new may not trust each other."""
        new = self.certificate
        return any(new and old.authority != new.authority and old.chain != new.chain for old in self.earlier)

    def passwords(self, user: str) -> tuple[str, ...]:
        alone = (self.password,) if user == DEFAULT_USER and self.password is not None else ()
        return self.logins.get(user, alone)

    def derived(self, purpose: str) -> list[str]:
        """One secret for each key, the one in use first. The purpose is a user's name, or `bus`."""
        return [hmac.new(key.encode(), purpose.encode(), "sha256").hexdigest() for key in self.keys]
