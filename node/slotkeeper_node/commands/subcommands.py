"""Argument handling that several groups of subcommands share."""

from collections.abc import Sequence

from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.table import CommandTable
from slotkeeper_node.protocol.errors import CommandError, as_text


def bad_subcommand(args: Sequence[bytes]) -> CommandError:
    """For arguments that fit the arity and still make no sense."""
    return CommandError(
        f"ERR unknown subcommand or wrong number of arguments for '{as_text(args[1][:128])}'. "
        f"Try {as_text(args[0]).upper()} HELP."
    )


def optional_argument(client: Client, rest: Sequence[bytes]) -> bytes | None:
    """A subcommand's last argument, if given."""
    if len(rest) > 1:
        raise bad_subcommand(client.args)
    return rest[0] if rest else None


def accepts_count(command: Command, words: int) -> bool:
    """Whether a request of this many words fits the arity that COMMAND shows."""
    arity = command.declaration.arity
    return words == arity if arity > 0 else words >= -arity


def by_full_name(table: CommandTable, name: bytes) -> Command | None:
    """Finds `get` or `config|get` as a client would reach it."""
    container, bar, subcommand = name.lower().partition(b"|")
    command = table.by_spelling.get(container)
    return command.subcommands.get(subcommand) if command and bar else command
