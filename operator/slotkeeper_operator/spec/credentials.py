"""The secrets of one cluster. No repr shows them."""

import hmac
import secrets
from dataclasses import dataclass, field

OPERATOR_USER = "slotkeeper-operator"
REPLICATION_USER = "slotkeeper-replication"
SENTINEL_USER = "slotkeeper-sentinel"


def new_key() -> str:
    return secrets.token_hex(32)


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

    @property
    def certificates(self) -> tuple[Certificate, ...]:
        return (self.certificate, *self.earlier) if self.certificate else ()

    @property
    def changes_authority(self) -> bool:
        """Whether ca.crt and tls.crt changed together, so that old and new may not trust each other."""
        new = self.certificate
        return any(new and old.authority != new.authority and old.chain != new.chain for old in self.earlier)

    def derived(self, purpose: str) -> list[str]:
        """One secret for each key, the one in use first. The purpose is a user's name, or `bus`."""
        return [hmac.new(key.encode(), purpose.encode(), "sha256").hexdigest() for key in self.keys]
