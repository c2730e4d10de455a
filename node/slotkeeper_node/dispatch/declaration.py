"""How a command is declared. Dispatch, routing, ACLs, COMMAND and the docs all read this one statement."""

import inspect
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from slotkeeper_node.dispatch.flags import Flag
from slotkeeper_node.dispatch.keyspecs import KeyFinder, KeyRange, KeySpec, KeyUse, summarize

Handler = TypeVar("Handler", bound=Callable[..., Any])
FlagRefiner = Callable[..., int]
"""Takes a request's words and its command's flags, and returns the flags of that request."""

_IMPLIED_CATEGORIES = {
    Flag.WRITE: ("write",),
    Flag.ADMIN: ("admin", "dangerous"),
    Flag.PUBSUB: ("pubsub",),
    Flag.FAST: ("fast",),
    Flag.BLOCKING: ("blocking",),
}


@dataclass(frozen=True)
class Declaration:
    name: str
    """In lower case. A subcommand is written `config|get`."""
    traits: str
    """Flags and ACL categories, such as "write fast @string". Categories that flags imply are left out."""
    summary: str
    group: str = ""
    arity: int = -2
    most_words: int = sys.maxsize
    key_specs: tuple[KeySpec, ...] = ()
    find_keys: KeyFinder | None = None
    refine_flags: FlagRefiner | None = None
    tips: str = ""

    @cached_property
    def key_range(self) -> KeyRange:
        return summarize(self.key_specs)

    @cached_property
    def flags(self) -> Flag:
        bits = sum(Flag[word.upper()].value for word in self.traits.split() if not word.startswith("@"))
        return Flag(bits if self.key_range.complete else bits | Flag.MOVABLEKEYS.value)

    @cached_property
    def categories(self) -> frozenset[str]:
        names = {word[1:] for word in self.traits.split() if word.startswith("@")}
        names.update(*(implied for flag, implied in _IMPLIED_CATEGORIES.items() if flag in self.flags))
        if Flag.READONLY in self.flags and "scripting" not in names:
            names.add("read")
        return frozenset(names if "fast" in names else names | {"slow"})

    def key_uses(self, args: Sequence[bytes]) -> list[KeyUse]:
        if self.find_keys:
            return self.find_keys(args)
        return [
            KeyUse(position, spec.flag_set) for spec in self.key_specs for position in spec.positions(args)
        ]


def command(
    traits: str,
    *key_specs: KeySpec,
    name: str = "",
    arity: int = 0,
    summary: str = "",
    find_keys: KeyFinder | None = None,
    refine_flags: FlagRefiner | None = None,
    tips: str = "",
) -> Callable[[Handler], Handler]:
    """Declares a function or method as a command. It is called with the client and then each argument.

    The name, the arity and the summary come from the function's name, signature and docstring unless they
    are given. Stack the decorator to offer one handler under several names. If the handler is a method, so
    is `refine_flags`.
    """

    def declare(handler: Handler) -> Handler:
        full_name = name or handler.__name__.rstrip("_")
        fewest, most = _word_counts(handler, name_words=1 + full_name.count("|"))
        declaration = Declaration(
            full_name,
            traits,
            summary or (handler.__doc__ or "").strip().partition("\n")[0],
            group=handler.__module__.split(".")[2] if handler.__module__.count(".") > 1 else "",
            arity=arity or (fewest if fewest == most else -fewest),
            most_words=most,
            key_specs=key_specs,
            find_keys=find_keys,
            refine_flags=refine_flags,
            tips=tips,
        )
        handler.__dict__.setdefault("declarations", []).append(declaration)
        return handler

    return declare


class Container:
    """Declares a command that groups subcommands, and its HELP. It stands at the top of their module."""

    def __init__(self, name: str, summary: str, *, traits: str = "", help_traits: str = "") -> None:
        self.itself = Declaration(name, traits, summary)
        self.help = Declaration(
            f"{name}|help", f"loading stale {traits} {help_traits}", "Lists the subcommands.", arity=2
        )


def _word_counts(handler: Callable[..., Any], name_words: int) -> tuple[int, int]:
    """The fewest and the most words of a request that fits the handler's signature."""
    code = handler.__code__
    not_from_request = 2 if code.co_varnames[0] == "self" else 1
    most = name_words + code.co_argcount - not_from_request
    fewest = most - len(handler.__defaults__ or ())
    return fewest, sys.maxsize if code.co_flags & inspect.CO_VARARGS else most
