"""One set of command, key and channel permissions, and the rules that change it."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple, Self

from slotkeeper_node.config.glob import Matcher, matcher

# The categories of each command, under its full name: `get`, `config`, `config|get`.
Vocabulary = Mapping[str, Collection[str]]

CATEGORIES = (
    *("keyspace", "read", "write", "set", "sortedset", "list", "hash", "string", "bitmap", "hyperloglog"),
    *("geo", "stream", "pubsub", "admin", "fast", "slow", "blocking", "dangerous", "connection"),
    *("transaction", "scripting"),
)

READ = 1
WRITE = 2

_SYNONYMS = {b"allkeys": b"~*", b"allchannels": b"&*", b"allcommands": b"+@all", b"nocommands": b"-@all"}
_KEY_RULE = re.compile(rb"(?:%(R|W|RW|WR))?~([^\s\0]*)", re.IGNORECASE)
_KEY_PREFIXES = {READ: b"%R~", WRITE: b"%W~", READ | WRITE: b"~"}
_UNKNOWN_NAME = "Unknown command or category name in ACL"
_AFTER_STAR = (
    "Adding a pattern after the * pattern (or the 'all{0}' flag) is not valid and does not have any effect. "
    "Try 'reset{0}' to start with an empty list of {1}"
)


class RuleError(Exception):
    """A rule that cannot be applied. The message never holds the rule, which may be a password."""


class UnknownNameError(RuleError):
    """A rule names no command or category, so it is safe to show."""


class Request(NamedTuple):
    """What a command would touch. Each key comes with the READ and WRITE bits that it needs."""

    command: str
    first_argument: bytes | None = None
    keys: Sequence[tuple[bytes, int]] = ()
    channels: Sequence[bytes] = ()
    patterns: Sequence[bytes] = ()


class Reason(IntEnum):
    COMMAND = 1
    KEY = 2
    CHANNEL = 3


class Denial(NamedTuple):
    """Why a request was refused. Of two denials, the greater came closer to passing."""

    reason: Reason
    position: int
    subject: bytes

    def explain(self, username: bytes) -> bytes:
        verb = b"run" if self.reason is Reason.COMMAND else b"access"
        noun = self.reason.name.lower().encode()
        return b"User %b has no permissions to %b the '%b' %b" % (username, verb, self.subject, noun)


@dataclass(frozen=True)
class Selector:
    # The rules as given, for showing; what they amount to is in `commands` and `first_arguments`.
    command_rules: tuple[str, ...] = ("-@all",)
    commands: frozenset[str] = frozenset()
    first_arguments: frozenset[tuple[str, bytes]] = frozenset()
    keys: tuple[tuple[bytes, int], ...] = ()
    channels: tuple[bytes, ...] = ()

    @cached_property
    def all_keys(self) -> bool:
        return (b"*", READ | WRITE) in self.keys

    @cached_property
    def full_access(self) -> list[Matcher]:
        """For the keys that may be both read and written."""
        return [match for match, grants in self._key_matchers if grants == READ | WRITE]

    @cached_property
    def all_channels(self) -> bool:
        return b"*" in self.channels

    @cached_property
    def unrestricted(self) -> bool:
        first, *later = self.command_rules
        every_command = first == "+@all" and all(rule[0] == "+" for rule in later)
        return self.all_keys and self.all_channels and every_command

    def check(self, request: Request) -> Denial | None:
        if not self.allows_command(request.command, request.first_argument):
            return Denial(Reason.COMMAND, 0, request.command.encode())
        if not self.all_keys:
            for position, (key, needs) in enumerate(request.keys):
                if not self.allows_key(key, needs):
                    return Denial(Reason.KEY, position, key)
        for position, channel in enumerate(request.channels):
            if not self.allows_channel(channel):
                return Denial(Reason.CHANNEL, position, channel)
        for position, pattern in enumerate(request.patterns):
            if not self.allows_pattern(pattern):
                return Denial(Reason.CHANNEL, position, pattern)
        return None

    def allows_command(self, command: str, first_argument: bytes | None = None) -> bool:
        if command in self.commands:
            return True
        return first_argument is not None and (command, first_argument.lower()) in self.first_arguments

    def allows_key(self, key: bytes, needs: int = READ | WRITE) -> bool:
        return any(grants & needs == needs and match(key) for match, grants in self._key_matchers)

    def allows_channel(self, channel: bytes) -> bool:
        return any(match(channel) for match in self._channel_matchers)

    def allows_pattern(self, pattern: bytes) -> bool:
        """A subscription's pattern must be one of ours to the letter: a wider one could match anything."""
        return self.all_channels or pattern in self.channels

    def reads_every_key(self) -> bool:
        return any(pattern == b"*" and grants & READ for pattern, grants in self.keys)

    def apply(self, rule: bytes, vocabulary: Vocabulary) -> Self:
        word = rule.lower()
        rule = _SYNONYMS.get(word, rule)
        # Valkey writes it for every user. None has less here.
        if word == b"alldbs":
            return self
        if word == b"resetkeys":
            return replace(self, keys=())
        if word == b"resetchannels":
            return replace(self, channels=())
        if rule.startswith((b"~", b"%")):
            return self._add_keys(rule)
        if rule.startswith(b"&"):
            return self._add_channels(rule[1:])
        if rule.startswith((b"+", b"-")):
            return self._change_commands(rule.lower().decode("latin-1"), vocabulary)
        raise RuleError("Syntax error")

    def describe_keys(self) -> list[bytes]:
        return [_KEY_PREFIXES[grants] + pattern for pattern, grants in self.keys]

    def describe_channels(self) -> list[bytes]:
        return [b"&" + pattern for pattern in self.channels]

    def describe_commands(self) -> list[bytes]:
        return [rule.encode("latin-1") for rule in self.command_rules]

    def describe(self) -> list[bytes]:
        reset = [] if self.all_channels else [b"resetchannels"]
        return self.describe_keys() + reset + self.describe_channels() + self.describe_commands()

    @cached_property
    def _key_matchers(self) -> list[tuple[Matcher, int]]:
        return [(matcher(pattern), grants) for pattern, grants in self.keys]

    @cached_property
    def _channel_matchers(self) -> list[Matcher]:
        return [matcher(pattern) for pattern in self.channels]

    def _add_keys(self, rule: bytes) -> Self:
        if self.all_keys and rule != b"~*":
            raise RuleError(_AFTER_STAR.format("keys", "patterns"))
        match = _KEY_RULE.fullmatch(rule)
        if not match:
            raise RuleError("Syntax error")
        letters, pattern = (match[1] or b"RW").upper(), match[2]
        keys = dict(self.keys)
        keys[pattern] = keys.get(pattern, 0) | READ * (b"R" in letters) | WRITE * (b"W" in letters)
        if keys.get(b"*") == READ | WRITE:
            keys = {b"*": READ | WRITE}
        return replace(self, keys=tuple(keys.items()))

    def _add_channels(self, pattern: bytes) -> Self:
        if pattern == b"*":
            return replace(self, channels=(b"*",))
        if self.all_channels:
            raise RuleError(_AFTER_STAR.format("channels", "channels"))
        if has_blanks(pattern):
            raise RuleError("Syntax error")
        return replace(self, channels=tuple(dict.fromkeys((*self.channels, pattern))))

    def _change_commands(self, rule: str, vocabulary: Vocabulary) -> Self:
        allow, target = rule[0] == "+", rule[1:]
        commands, first_arguments = self.commands, self.first_arguments
        if allow and "|" in target and target not in vocabulary:
            first_arguments |= {_first_argument(target, vocabulary)}
        else:
            named = _commands_named(target, vocabulary)
            commands = commands | named if allow else commands - named
            first_arguments = frozenset(pair for pair in first_arguments if pair[0] not in named)
        if target == "@all":
            rules = []
        else:
            # The new rule overrides whatever an earlier one said of the same target.
            rules = [old for old in self.command_rules if not f"{old[1:]}|".startswith(f"{target}|")]
        return replace(self, command_rules=(*rules, rule), commands=commands, first_arguments=first_arguments)


def has_blanks(word: bytes) -> bool:
    return re.search(rb"[\s\0]", word) is not None


def _commands_named(target: str, vocabulary: Vocabulary) -> frozenset[str]:
    if target == "@all":
        return frozenset(vocabulary)
    if target.startswith("@") and target[1:] in CATEGORIES:
        chosen = {name for name, categories in vocabulary.items() if target[1:] in categories}
    elif target in vocabulary:
        chosen = {target}
    else:
        raise UnknownNameError(_UNKNOWN_NAME)
    # What is said of a container holds for its subcommands.
    return frozenset(name for name in vocabulary if name in chosen or name.partition("|")[0] in chosen)


def _first_argument(target: str, vocabulary: Vocabulary) -> tuple[str, bytes]:
    """`+select|0`: one first argument of a command that has no subcommands."""
    command, _, argument = target.rpartition("|")
    if command not in vocabulary:
        raise UnknownNameError(_UNKNOWN_NAME)
    if "|" in command:
        raise RuleError("Allowing first-arg of a subcommand is not supported")
    if not argument or has_blanks(argument.encode("latin-1")):
        raise RuleError("Syntax error")
    if any(name.startswith(f"{command}|") for name in vocabulary):
        raise UnknownNameError(_UNKNOWN_NAME)
    return command, argument.encode("latin-1")
