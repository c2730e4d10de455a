"""Reading a user's ACL rules. What passes grants rights and nothing else."""

import re
from dataclasses import dataclass, field

from slotkeeper_operator.spec.vocabulary import LATER_NAMES, NAMES

_KEYS = re.compile(r"(?:%(R|W|RW))?~(.+)")
_SYNONYMS = {"allkeys": "~*", "allchannels": "&*", "allcommands": "+@all", "nocommands": "-@all"}
# Or `acl-pubsub-default` would decide what a user begins with.
_START = "resetchannels"


class RuleError(Exception):
    """The message gives the rule's place and never its text, which may be a password."""


@dataclass(frozen=True)
class Rules:
    enabled: bool
    #: As ACL SETUSER takes them, with each selector as one.
    rights: tuple[str, ...]
    #: The first command that they name and Redis 7.0 lacks.
    later_name: str = ""


@dataclass
class _Selector:
    words: list[str] = field(default_factory=lambda: [_START])
    #: What it may do to every key: R, W, or both.
    on_every_key: set[str] = field(default_factory=set)
    every_channel: bool = False

    def add(self, word: str) -> None:
        word = _SYNONYMS.get(word.lower(), word)
        # Redis splits a selector again, as it does a line of its file.
        if not word.isprintable() or re.search("[\"']", word):
            raise RuleError("has a quote or a control character. In a pattern, ? matches one")
        if word.startswith((">", "<", "#", "!")) or word.lower() in ("nopass", "resetpass", "reset"):
            raise RuleError("would change the passwords, which come only from the Secret")
        if word.startswith(("+", "-")):
            if not word.isascii() or word[1:].lower() not in NAMES:
                raise RuleError("names no command or category that Slotkeeper has")
        elif keys := _KEYS.fullmatch(word):
            if self.on_every_key == {"R", "W"}:
                raise RuleError("is a key pattern after one that allows every key")
            self.on_every_key.update((keys[1] or "RW") if keys[2] == "*" else "")
        elif re.fullmatch("&.+", word):
            if self.every_channel:
                raise RuleError("is a channel pattern after one that allows every channel")
            self.every_channel = word == "&*"
        elif word.lower() == "resetkeys":
            self.on_every_key.clear()
        elif word.lower() == "resetchannels":
            self.every_channel = False
        else:
            raise RuleError("is none of +command, -command, ~keys, %R~keys, %W~keys, &channels and (rules)")
        self.words.append(word)


def parse_rules(text: str) -> Rules:
    enabled, root, selectors = True, _Selector(), list[str]()
    inner: _Selector | None = None
    for number, word in enumerate(text.split(), 1):
        try:
            if inner is None and word.startswith("("):
                inner, word = _Selector(), word[1:]
            if inner is None and word.lower() in ("on", "off"):
                enabled = word.lower() == "on"
            elif inner is None:
                root.add(word)
            else:
                if rule := word.removesuffix(")"):
                    inner.add(rule)
                if word.endswith(")"):
                    selectors.append(f"({' '.join(inner.words)})")
                    inner = None
        except RuleError as error:
            raise RuleError(f"word {number} of the rules {error}") from None
    if inner is not None:
        raise RuleError("the rules have a ( that is not closed")
    names = (word.strip("()").lower()[1:] for word in text.split() if word.lstrip("(").startswith(("+", "-")))
    later = next((name for name in names if name in LATER_NAMES), "")
    return Rules(enabled, (*root.words, *selectors), later)
