"""Everything that rules can say of a user: whether it is on, its passwords and its selectors."""

import hashlib
import hmac
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from slotkeeper_node.acl.selector import Denial, Request, RuleError, Selector, Vocabulary


@dataclass(frozen=True)
class Profile:
    enabled: bool = False
    nopass: bool = False
    # Remembered for ACL LIST only: a RESTORE payload is always checked in full.
    payload_rule: bytes = b"sanitize-payload"
    password_hashes: tuple[bytes, ...] = ()
    root: Selector = Selector()  # noqa: RUF009 (immutable)
    extras: tuple[Selector, ...] = ()

    @cached_property
    def selectors(self) -> tuple[Selector, ...]:
        return (self.root, *self.extras)

    def accepts(self, password: bytes) -> bool:
        given = hash_password(password)
        matches = sum(hmac.compare_digest(given, known) for known in self.password_hashes)
        return self.enabled and (self.nopass or matches > 0)

    def check(self, request: Request) -> Denial | None:
        """None if one selector allows the whole request, else the denial that came closest."""
        closest = None
        for selector in self.selectors:
            denial = selector.check(request)
            if denial is None:
                return None
            closest = max(closest or denial, denial)
        return closest

    def may_listen(self, channels: Iterable[bytes], patterns: Iterable[bytes]) -> bool:
        return all(any(s.allows_channel(channel) for s in self.selectors) for channel in channels) and all(
            any(s.allows_pattern(pattern) for s in self.selectors) for pattern in patterns
        )

    def apply(self, rule: bytes, vocabulary: Vocabulary, blank: Selector) -> Self:
        """This profile with one more rule. `blank` is what a new selector starts from."""
        match word := rule.lower():
            case b"":
                return self
            case b"on" | b"off":
                return replace(self, enabled=word == b"on")
            case b"sanitize-payload" | b"skip-sanitize-payload":
                return replace(self, payload_rule=word)
            case b"nopass" | b"resetpass":
                return replace(self, nopass=word == b"nopass", password_hashes=())
            case b"clearselectors":
                return replace(self, extras=())
            case b"reset":
                return type(self)(root=blank)
        if rule.startswith((b">", b"#", b"<", b"!")):
            return self._change_password(rule[:1], rule[1:])
        if rule.startswith(b"(") and rule.endswith(b")"):
            for inner in rule[1:-1].split():
                blank = blank.apply(inner, vocabulary)
            return replace(self, extras=(*self.extras, blank))
        return replace(self, root=self.root.apply(rule, vocabulary))

    def flags(self) -> list[bytes]:
        flags = (b"on" if self.enabled else b"off", b"nopass" if self.nopass else b"", self.payload_rule)
        return [flag for flag in flags if flag]

    def describe(self) -> list[bytes]:
        """Rules that rebuild this profile from a new user."""
        passwords = [b"#" + digest for digest in self.password_hashes]
        extras = [b"(%s)" % b" ".join(selector.describe()) for selector in self.extras]
        return self.flags() + passwords + self.root.describe() + extras

    def _change_password(self, sign: bytes, secret: bytes) -> Self:
        digest = hash_password(secret) if sign in b"><" else secret
        if not re.fullmatch(rb"[0-9a-f]{64}", digest):
            raise RuleError(
                "The password hash must be exactly 64 characters and contain "
                "only lowercase hexadecimal characters"
            )
        if sign in b">#":
            return replace(
                self, nopass=False, password_hashes=tuple(dict.fromkeys((*self.password_hashes, digest)))
            )
        if digest not in self.password_hashes:
            raise RuleError("The password you are trying to remove from the user does not exist")
        return replace(
            self, password_hashes=tuple(known for known in self.password_hashes if known != digest)
        )


def hash_password(password: bytes) -> bytes:
    return hashlib.sha256(password).hexdigest().encode()
