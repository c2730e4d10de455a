"""Builds the node's settings from what `redis-server` takes on its command line."""

import glob
import os
import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from slotkeeper_node.config import source
from slotkeeper_node.config.catalog import find_option, options_by_name
from slotkeeper_node.config.option import ConfigError, Option
from slotkeeper_node.config.options.general import DIR
from slotkeeper_node.config.settings import Directive, Settings

MAX_INCLUDE_DEPTH = 16
MAX_INCLUDED_FILES = 10_000
_TYPO_LIKENESS = 0.7

# Of features that Redis itself has given up. They are read and dropped.
RETIRED = (
    *("glueoutputbuf", "gopher-enabled", "hash-max-zipmap-entries", "hash-max-zipmap-value"),
    *("list-max-ziplist-entries", "list-max-ziplist-value", "lua-replicate-commands", "really-use-vm"),
    *("shareobjects", "shareobjectspoolsize", "tracking-table-max-fill", "vm-enabled", "vm-max-memory"),
    *("vm-max-threads", "vm-page-size", "vm-pages", "vm-swap-file"),
)
_DIRECTIVES = ("include", "rename-command", "sentinel", "user")


def load_settings(argv: Sequence[str]) -> Settings:
    """Read `[redis.conf] [-] [--option value ...] [--sentinel]` (no program name). Later values win."""
    arguments = list(argv)
    file = Path(arguments.pop(0)).absolute() if arguments and not arguments[0].startswith("-") else None
    from_stdin = "-" in arguments[:1] + arguments[-1:]
    if from_stdin:
        arguments.pop(0 if arguments[0] == "-" else -1)
    overrides = source.parse_arguments(arguments)
    if file is None:
        _refuse_late_file(overrides)

    settings = Settings(file=file)
    settings.sentinel_mode = any(directive.name == "sentinel" for directive in overrides)
    loader = Loader(settings)
    if file:
        loader.apply(source.parse_lines(source.read_lines(file), str(file)))
    if from_stdin:
        lines = source.split_lines(sys.stdin.buffer.read(source.MAX_FILE_BYTES + 1), "standard input")
        loader.apply(source.parse_lines(lines, "standard input"))
    loader.apply(overrides)
    settings.set(DIR, settings[DIR].resolve())
    return settings


class Loader:
    """Applies directives to settings, in order."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._included = 0

    def apply(self, directives: Iterable[Directive], depth: int = 0) -> None:
        for directive in directives:
            if option := find_option(directive.name):
                self._set(option, directive)
            elif directive.name == "include" and len(directive.args) == 1:
                self._include(directive, depth + 1)
            elif directive.name not in RETIRED:
                self._keep(directive)

    def _set(self, option: Option[Any], directive: Directive) -> None:
        kind, args = option.kind, directive.args
        if not args or (len(args) > 1 and not kind.multiword):
            hint = " (a comment needs a line of its own)" if any(a.startswith("#") for a in args[1:]) else ""
            raise directive.error(f"{directive.name}: wrong number of arguments{hint}")
        text = " ".join(args)
        read = kind.repeat if self._settings.is_set(option) else kind.update
        try:
            self._settings.set(option, read(self._settings[option], text))
        except ConfigError as error:
            shown = directive.name if option.secret else f"{directive.name} {text!r}"
            raise directive.error(f"{shown}: {error}") from None

    def _include(self, directive: Directive, depth: int) -> None:
        # Redis changes directory as soon as it reads `dir`, so later relative names start there.
        name, folder = directive.args[0], self._settings[DIR]
        is_pattern = any(character in name for character in "*?[") and "\0" not in name
        for match in sorted(glob.glob(name, root_dir=folder)) if is_pattern else [name]:  # noqa: PTH207
            self._included += 1
            if depth > MAX_INCLUDE_DEPTH or self._included > MAX_INCLUDED_FILES:
                raise directive.error("too many includes: does a file include itself?")
            try:
                lines = source.read_lines(folder / match)
            except ConfigError as error:
                raise directive.error(error) from None
            self.apply(source.parse_lines(lines, str(folder / match)), depth)

    def _keep(self, directive: Directive) -> None:
        match directive.name, len(directive.args):
            case "sentinel", 0:
                return
            case "sentinel", _ if not self._settings.sentinel_mode:
                raise directive.error("sentinel directive while not in sentinel mode")
            case ("include", _) | ("user", 0):
                raise directive.error(f"{directive.name}: wrong number of arguments")
            case "rename-command", count if count != 2:
                raise directive.error(f"{directive.name}: wrong number of arguments")
            case "loadmodule", _:
                raise directive.error("loadmodule: Slotkeeper cannot load Redis modules")
            case "user", _:
                _refuse_database_rules(directive)
            case name, _ if name not in _DIRECTIVES:
                raise directive.error(_unknown(name))
        self._settings.directives[directive.name].append(directive)


def _refuse_database_rules(user: Directive) -> None:
    """They are Valkey's. To drop one would widen the rights."""
    _, *rules = user.args
    if any(rule.lower().lstrip("(").startswith(("db=", "resetdbs")) for rule in rules):
        raise user.error("user: Slotkeeper cannot limit a user to some databases")


def _refuse_late_file(overrides: Iterable[Directive]) -> None:
    """Otherwise the file's name would be taken for one more word of the option before it."""
    for directive in overrides:
        for word in directive.args[0 if directive.name == "sentinel" else 1 :]:
            if word.endswith(".conf") and os.path.isfile(word):  # noqa: PTH113 (Path's can raise)
                raise directive.error(f"put '{word}' first, before any option")


def _unknown(name: str) -> str:
    import difflib  # only a failing start pays for it

    # What follows the name, after `=`, `:` or a no-break space, may be a password.
    stem = re.split(r"[^\w-]", name, maxsplit=1, flags=re.ASCII)[0][:80]
    known = [*options_by_name(), *_DIRECTIVES]
    if stem in known:
        return f"write '{stem}' and its value with only a plain space between them"
    if not stem:
        return f"a line must start with an option, or with # for a comment, and not with {name[:1]!a}"
    if nearest := difflib.get_close_matches(stem, known, n=1, cutoff=_TYPO_LIKENESS):
        return f"unknown option '{stem}'; the nearest known one is '{nearest[0]}'"
    return f"unknown option '{stem}': remove it if it belongs to a module or to a later version"
