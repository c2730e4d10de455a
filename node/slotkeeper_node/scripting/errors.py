"""Errors as scripts see them, and as their clients do."""

from slotkeeper_node.protocol.errors import CommandError, as_text


class CountedError(CommandError):
    """One that the statistics counted when a command returned it to the script."""


def client_error(text: bytes, *, counted: bool = False) -> CommandError:
    return (CountedError if counted else CommandError)(as_text(text.partition(b"\0")[0]).strip("\r\n"))


def error_table(message: str, *, counted: bool = False) -> dict[bytes, str | bool]:
    """The table that stands for an error in Lua. A message of one word gets the code ERR."""
    code, space, text = message.partition(" ")
    if not space:
        code, text = "ERR", message
    table: dict[bytes, str | bool] = {b"err": code + " " + text.strip("\r\n")}
    if counted:
        table[b"ignore_error_stats_update"] = True
    return table
