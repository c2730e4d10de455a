"""Every command that this node offers, by name."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from types import MethodType, ModuleType
from typing import Any

from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.declaration import Container, Declaration
from slotkeeper_node.dispatch.flags import Flag
from slotkeeper_node.protocol.errors import CommandError, as_bytes, as_text

_LONGEST_QUOTE = 128
# The modules that come with Redis 8 and with Valkey's bundle. The last are the vector sets.
_OF_A_MODULE = re.compile(
    rb"(json|_?ft|search|ts|timeseries|bf|cf|cms|topk|tdigest)\.\w+"
    rb"|v(add|card|dim|emb|getattr|info|ismember|links|randmember|range|rem|setattr|sim)",
    re.IGNORECASE,
)


class CommandTable:
    def __init__(self, *, only: Flag | None = None) -> None:
        """With `only`, commands that lack that flag are left out."""
        self._only = only
        self._declared: dict[str, Command] = {}
        # Holds both usual spellings of each name, which spares most requests a case conversion.
        self.by_spelling: dict[bytes, Command] = {}

    def __getitem__(self, name: str) -> Command:
        """By declared name, such as `get` or `config|set`, whatever it was renamed to."""
        return self._declared[name]

    def __iter__(self) -> Iterator[Command]:
        """The top-level commands that clients can reach."""
        return iter(dict.fromkeys(self.by_spelling.values()))

    def with_subcommands(self) -> Iterator[Command]:
        for command in self:
            yield command
            yield from command.subcommands.values()

    def register(self, *sources: object) -> None:
        """Adds the commands declared in modules, or as methods of objects."""
        for source in sources:
            home = source if isinstance(source, ModuleType) else type(source)
            for name, member in vars(home).items():
                if isinstance(member, Container):
                    self._add(member.itself, None)
                    self._add(member.help, partial(self._help, member.itself.name))
                elif home is not source or getattr(member, "__module__", None) == home.__name__:
                    for declaration in getattr(member, "declarations", ()):
                        self._add(declaration, getattr(source, name))

    def rename(self, name: bytes, new_name: bytes) -> None:
        """An empty new name removes the command. Raises ValueError."""
        if (command := self.by_spelling.get(name.lower())) is None:
            raise ValueError("No such command in rename-command")
        if self.by_spelling.get(new_name.lower(), command) is not command:
            raise ValueError("Target command name already exists")
        for spelling in {name.lower(), name.upper()}:
            del self.by_spelling[spelling]
        if new_name:
            self._spell(new_name, command)

    def find(self, args: list[bytes]) -> Command:
        command = self.by_spelling.get(args[0].lower())
        if command is None:
            raise _unknown_command(args)
        if not command.subcommands or len(args) == 1:
            return command
        subcommand = command.subcommands.get(args[1].lower())
        if subcommand is None:
            raise CommandError(
                f"ERR unknown subcommand '{_quote(args[1])}'. Try {command.name.upper()} HELP."
            )
        return subcommand

    def _add(self, declaration: Declaration, handler: Callable[..., Any] | None) -> None:
        if self._only and self._only not in declaration.flags:
            return
        existing = self._declared.get(declaration.name)
        if existing and handler is None:
            return
        if existing and existing.handler:
            raise ValueError(f"the command {declaration.name} is declared twice")
        command = self._declared[declaration.name] = Command(declaration, handler)
        if refine := declaration.refine_flags:
            command.refine_flags = (
                MethodType(refine, handler.__self__) if isinstance(handler, MethodType) else refine
            )
        parent, _, subcommand = declaration.name.partition("|")
        if subcommand:
            self._container(parent, declaration).subcommands[as_bytes(subcommand)] = command
        else:
            command.subcommands.update(existing.subcommands if existing else {})
            self._spell(as_bytes(parent), command)

    def _container(self, name: str, child: Declaration) -> Command:
        if name not in self._declared:
            raise ValueError(f"{child.name} is registered before its container")
        return self._declared[name]

    def _spell(self, name: bytes, command: Command) -> None:
        self.by_spelling[name.lower()] = self.by_spelling[name.upper()] = command

    def _help(self, name: str, _client: object) -> list[str]:
        lines = [f"{name.upper()} <subcommand> [<arg> [value] [opt] ...]. Subcommands are:"]
        subcommands = self[name].subcommands
        for word in sorted(subcommands, key=lambda word: (word == b"help", word)):
            lines += [as_text(word).upper(), f"    {subcommands[word].declaration.summary}"]
        return lines


def _quote(word: bytes, room: int = _LONGEST_QUOTE) -> str:
    return as_text(word[:room].partition(b"\0")[0])


def _unknown_command(args: list[bytes]) -> CommandError:
    if _OF_A_MODULE.fullmatch(args[0][:_LONGEST_QUOTE]):
        return CommandError(
            f"ERR unknown command '{_quote(args[0])}': it belongs to a module, and Slotkeeper does not "
            "support Redis modules"
        )
    shown = ""
    for word in args[1:]:
        if (room := _LONGEST_QUOTE - len(as_bytes(shown))) <= 0:
            break
        shown += f"'{_quote(word, room)}' "
    return CommandError(f"ERR unknown command '{_quote(args[0])}', with args beginning with: {shown}")
