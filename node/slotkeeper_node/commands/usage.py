"""The error for a subcommand whose arguments fit its arity and still make no sense."""

from collections.abc import Sequence

from slotkeeper_node.protocol.errors import CommandError, as_text


def bad_subcommand(args: Sequence[bytes]) -> CommandError:
    return CommandError(
        f"ERR unknown subcommand or wrong number of arguments for '{as_text(args[1][:128])}'. "
        f"Try {as_text(args[0]).upper()} HELP."
    )
