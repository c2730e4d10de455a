"""The node's users, and their forms in ACL SETUSER, ACL files and redis.conf."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from slotkeeper_node.acl.profile import Profile
from slotkeeper_node.acl.selector import RuleError, Selector, UnknownNameError, Vocabulary, has_blanks
from slotkeeper_node.config.words import as_text

DEFAULT = b"default"


class AclError(Exception):
    """A change that was refused. No user has changed."""

    def __init__(self, message: str, *, discreet: str | None = None) -> None:
        super().__init__(message)
        # The same without the caller's words, which may hold a password: for logs.
        self.discreet = discreet or message


@dataclass(eq=False)
class User:
    """Sessions hold the user, so a new profile applies to them at once."""

    name: bytes
    profile: Profile


class Definition(NamedTuple):
    """One `user` line: where it stood, and its words after `user`."""

    origin: str
    words: Sequence[bytes]


class Directory:
    def __init__(self, vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary
        self.blank_selector = Selector()
        # Called after a user's profile changes, and after a user is removed.
        self.on_change: list[Callable[[User], None]] = []
        self.on_removal: list[Callable[[User], None]] = []
        self.default = User(DEFAULT, Profile())
        self._users = {DEFAULT: self.default}

    def __iter__(self) -> Iterator[User]:
        return (self._users[name] for name in sorted(self._users))

    def get(self, name: bytes) -> User | None:
        return self._users.get(name)

    def authenticate(self, name: bytes, password: bytes) -> User | None:
        user = self._users.get(name)
        # An unknown name costs as much as a wrong password, so that timing does not reveal names.
        return user if (user.profile if user else Profile()).accepts(password) else None

    def set_user(self, name: bytes, rules: Sequence[bytes]) -> None:
        """Create or change a user with all of `rules`, or none."""
        if has_blanks(name):
            raise AclError("Usernames can't contain spaces or null characters")
        user = self._users.get(name)
        self._store(name, self._applied(user.profile if user else Profile(root=self.blank_selector), rules))

    def remove(self, names: Sequence[bytes]) -> int:
        if DEFAULT in names:
            raise AclError("The 'default' user cannot be removed")
        removed = [self._users.pop(name) for name in names if name in self._users]
        for user in removed:
            for notify in self.on_removal:
                notify(user)
        return len(removed)

    def replace_all(self, definitions: Iterable[Definition]) -> None:
        """Make these the only users, or change nothing. One of them must be the default user."""
        profiles: dict[bytes, Profile] = {}
        problems = []
        for origin, (name, *rules) in definitions:
            try:
                if has_blanks(name):
                    raise AclError("Usernames can't contain spaces or null characters")
                if name in profiles:
                    raise AclError(f"Duplicate user '{as_text(name)}' found")
                profiles[name] = self._applied(Profile(root=self.blank_selector), rules)
            except AclError as error:
                problems.append(f"{origin}: {error.discreet}.")
        if problems:
            raise AclError(" ".join(problems))
        self.remove([name for name in self._users if name not in profiles])
        for name, profile in profiles.items():
            self._store(name, profile)

    def describe(self) -> list[bytes]:
        return [b" ".join((b"user", user.name, *user.profile.describe())) for user in self]

    def _store(self, name: bytes, profile: Profile) -> None:
        user = self._users.setdefault(name, User(name, profile))
        if user.profile != profile:
            user.profile = profile
            for notify in self.on_change:
                notify(user)

    def _applied(self, profile: Profile, words: Sequence[bytes]) -> Profile:
        for rule in _join_selectors(words):
            try:
                profile = profile.apply(rule, self.vocabulary, self.blank_selector)
            except RuleError as error:
                is_name = isinstance(error, UnknownNameError) and not rule.startswith(b"(")
                raise AclError(
                    f"Error in ACL SETUSER modifier '{as_text(rule)}': {error}",
                    discreet=f"Error in applying operation '{as_text(rule)}': {error}"
                    if is_name
                    else str(error),
                ) from None
        return profile


def parse_acl_file(lines: Sequence[bytes], source: str) -> list[Definition]:
    """An ACL file has no quoting: a password may hold any character but a blank."""
    definitions = []
    for number, line in enumerate(lines, 1):
        words = line.split()
        if not words or words[0].startswith(b"#"):
            continue
        if words[0].lower() != b"user" or len(words) < 2:
            raise AclError(f"{source}:{number} should start with user keyword followed by the username.")
        definitions.append(Definition(f"{source}:{number}", words[1:]))
    return definitions


def _join_selectors(words: Sequence[bytes]) -> list[bytes]:
    """`(+get`, `~a*)` as the one rule `(+get ~a*)`."""
    rules = []
    selector: list[bytes] = []
    for word in words:
        if selector or word.startswith(b"("):
            selector.append(word)
            if word.endswith(b")"):
                rules.append(b" ".join(selector))
                selector = []
        else:
            rules.append(word)
    if selector:
        raise AclError(
            f"Unmatched parenthesis in acl selector starting at '{as_text(selector[0])}'.",
            discreet="Unmatched parenthesis in selector definition",
        )
    return rules
