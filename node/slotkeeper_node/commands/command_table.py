"""COMMAND: the command declarations, in the form that clients route and complete by."""

import inspect
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cache

from slotkeeper_node.acl.selector import CATEGORIES
from slotkeeper_node.commands.subcommands import accepts_count, by_full_name
from slotkeeper_node.commands.tips import ANY_ORDER
from slotkeeper_node.config.glob import matcher
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.declaration import Container, command
from slotkeeper_node.dispatch.flags import HIDDEN, Flag
from slotkeeper_node.dispatch.keyspecs import CountedKeys, Keys, KeySpec, KeyUse
from slotkeeper_node.dispatch.table import CommandTable
from slotkeeper_node.protocol.errors import SYNTAX, CommandError, as_text
from slotkeeper_node.protocol.replies import Members, Reply

COMMAND = Container("command", "Describes the commands.", traits="sentinel", help_traits="@connection")

_TRAITS = "loading stale sentinel @connection"
_KEY_FLAGS = "RO RW OW RM access update insert delete not_key incomplete variable_flags".split()  # noqa: SIM905
# The first of these categories that a command has gives its group in COMMAND DOCS.
_GROUPS = {
    "keyspace": "generic",
    "sortedset": "sorted-set",
    "transaction": "transactions",
    **{name: name for name in ("string", "list", "set", "hash", "bitmap", "hyperloglog", "geo", "stream")},
    **{name: name for name in ("pubsub", "scripting", "connection")},
}
_UNLIKE_THEIR_CATEGORIES = {
    **dict.fromkeys(("command", "dbsize", "flushall", "flushdb", "restore-asking", "swapdb"), "server"),
    **dict.fromkeys(("sort", "sort_ro", "wait", "waitaof"), "generic"),
    **dict.fromkeys(("asking", "readonly", "readwrite"), "cluster"),
}


class CommandTableCommands:
    def __init__(self, table: CommandTable) -> None:
        self._table = table

    @command(_TRAITS, name="command", arity=-1, summary="Describes every command.", tips=ANY_ORDER)
    @command(_TRAITS, name="command|info", tips=ANY_ORDER)
    def info(self, _client: Client, *names: bytes) -> Reply:
        """Gives the arity, flags and key positions of the named commands, or of all."""
        return [_info(found) if found else None for found in self._named(names)]

    @command(_TRAITS, name="command|docs", tips=ANY_ORDER)
    def docs(self, _client: Client, *names: bytes) -> Reply:
        """Gives the summary and arguments of the named commands, or of all."""
        return {found.name.encode(): _docs(found) for found in self._named(names) if found}

    @command(_TRAITS, name="command|count")
    def count(self, _client: Client) -> Reply:
        """Counts the commands."""
        return len(list(self._table))

    @command(_TRAITS, name="command|list", tips=ANY_ORDER)
    def list_(self, _client: Client, *filterby: bytes) -> Reply:
        """Lists the commands' names, optionally with FILTERBY ACLCAT, PATTERN or MODULE."""
        return [
            found.name.encode() for found in filter(_parse_filter(filterby), self._table.with_subcommands())
        ]

    @command(_TRAITS, name="command|getkeys", arity=-3)
    def get_keys(self, _client: Client, *request: bytes) -> Reply:
        """Picks the keys out of a request."""
        return [request[use.position] for use in self._key_uses(list(request))]

    @command(_TRAITS, name="command|getkeysandflags", arity=-3)
    def get_keys_and_flags(self, _client: Client, *request: bytes) -> Reply:
        """Picks the keys out of a request, each with how it would be used."""
        return [[request[use.position], _key_flags(use.flags)] for use in self._key_uses(list(request))]

    def _named(self, names: Sequence[bytes]) -> Sequence[Command | None]:
        return [by_full_name(self._table, name) for name in names] if names else list(self._table)

    def _key_uses(self, request: list[bytes]) -> list[KeyUse]:
        try:
            found = self._table.find(request)
        except CommandError:
            raise CommandError("ERR Invalid command specified") from None
        if all("not_key" in spec.flags for spec in found.declaration.key_specs):
            raise CommandError("ERR The command has no key arguments")
        if not accepts_count(found, len(request)):
            raise CommandError("ERR Invalid number of arguments specified for command")
        uses = found.declaration.key_uses(request)
        if not uses and not found.has(Flag.NO_MANDATORY_KEYS):
            raise CommandError("ERR Invalid arguments specified for command")
        return uses


def group_of(found: Command) -> str:
    container = found.name.partition("|")[0]
    if container in ("cluster", "pubsub", "sentinel"):
        return container
    if container in _UNLIKE_THEIR_CATEGORIES:
        return _UNLIKE_THEIR_CATEGORIES[container]
    members = [sub for sub in found.subcommands.values() if not sub.name.endswith("|help")]
    categories = (members[0] if members else found).declaration.categories
    return next((group for category, group in _GROUPS.items() if category in categories), "server")


def parameters_of(found: Command) -> Iterator[tuple[str, list[str]]]:
    """The name of each argument in the handler's signature, with `optional` and `multiple` as they apply."""
    signature = inspect.signature(found.handler).parameters.values() if found.handler else ()
    positional = [each for each in signature if each.kind is not each.KEYWORD_ONLY][1:]
    required = abs(found.declaration.arity) - len(found.name.split("|"))
    for place, parameter in enumerate(positional):
        flags = ["optional"] * (place >= required) + ["multiple"] * (
            parameter.kind is parameter.VAR_POSITIONAL
        )
        yield parameter.name.strip("_").replace("_", "-"), flags


def _parse_filter(words: Sequence[bytes]) -> Callable[[Command], bool]:
    match [word.lower() for word in words]:
        case []:
            return lambda _: True
        case [b"filterby", b"module", _]:
            return lambda _: False
        case [b"filterby", b"aclcat", category]:
            return lambda found: as_text(category) in found.declaration.categories
        case [b"filterby", b"pattern", pattern]:
            matches = matcher(pattern)
            return lambda found: matches(found.name.encode())
    raise CommandError(SYNTAX)


# Every cluster client asks for the whole table as it starts, and the table never changes.
@cache
def _info(found: Command) -> Reply:
    declaration = found.declaration
    return [
        found.name.encode(),
        declaration.arity,
        Members(str(flag.name).lower() for flag in declaration.flags & ~HIDDEN),
        *declaration.key_range[:3],
        Members(f"@{category}" for category in CATEGORIES if category in declaration.categories),
        Members(declaration.tips.encode().split()),
        Members(map(_key_spec, declaration.key_specs)),
        [_info(subcommand) for subcommand in found.subcommands.values()] or Members(),
    ]


def _key_flags(flags: Collection[str]) -> Members:
    return Members(flag for flag in _KEY_FLAGS if flag in flags)


def _key_spec(spec: KeySpec) -> Reply:
    begin, find = _step("unknown"), _step("unknown")
    if isinstance(spec, CountedKeys):
        begin = _step("index", index=spec.index)
        find = _step("keynum", keynumidx=0, firstkey=1, keystep=spec.step)
    elif isinstance(spec, Keys):
        begin = _step("index", index=spec.index)
        if spec.keyword:
            begin = _step("keyword", keyword=spec.keyword.encode(), startfrom=spec.index)
        find = _step("range", lastkey=spec.last, keystep=spec.step, limit=spec.limit)
    return {b"flags": _key_flags(spec.flags.split()), b"begin_search": begin, b"find_keys": find}


def _step(kind: str, **details: Reply) -> Reply:
    return {b"type": kind.encode(), b"spec": {name.encode(): value for name, value in details.items()}}


@cache
def _docs(found: Command) -> Reply:
    fields: dict[bytes, Reply] = {
        b"summary": found.declaration.summary.encode(),
        b"group": group_of(found).encode(),
        b"arguments": [_argument(name, flags) for name, flags in parameters_of(found)],
        b"subcommands": {sub.name.encode(): _docs(sub) for sub in found.subcommands.values()},
    }
    return {name: value for name, value in fields.items() if value}


def _argument(name: str, flags: list[str]) -> Reply:
    described: dict[bytes, Reply] = {b"name": name.encode(), b"type": b"string"}
    return described | {b"flags": Members(flags)} if flags else described
