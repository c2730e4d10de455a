"""Errors that reach a client."""

from typing import TypeGuard

# Messages quote what clients sent, so whoever raises one needs these too.
from slotkeeper_node.config.words import as_bytes as as_bytes
from slotkeeper_node.config.words import as_text as as_text

SYNTAX = "ERR syntax error"
NOT_AN_INTEGER = "ERR value is not an integer or out of range"
NOT_A_FLOAT = "ERR value is not a valid float"
NO_SUCH_KEY = "ERR no such key"
WRONG_TYPE = "WRONGTYPE Operation against a key holding the wrong kind of value"
OUT_OF_MEMORY = "OOM command not allowed when used memory > 'maxmemory'."

_NOT_UNDERSTOOD = (
    SYNTAX,
    "ERR unknown",
    "ERR wrong number of arguments",
    "ERR Invalid stream ID",
    "ERR DUMP payload",
    "ERR Bad data format",
    "ERR Error compiling function",
    "ERR Error registering functions",
    "ERR Engine",
)


class CommandError(Exception):
    """An error reply. Its message starts with a code such as ERR. It can be raised or returned."""

    def __init__(self, message: str) -> None:
        self.message = message

    @property
    def code(self) -> str:
        return self.message.partition(" ")[0]


class ProtocolError(Exception):
    """The peer sent bytes that are not RESP. Nothing after them can be trusted."""


def wrong_arity(command_name: str) -> CommandError:
    return CommandError(f"ERR wrong number of arguments for '{command_name}' command")


def is_not_understood(reply: object) -> TypeGuard[CommandError]:
    """Of a write that succeeded elsewhere: whether it failed for using what this node lacks."""
    return isinstance(reply, CommandError) and reply.message.startswith(_NOT_UNDERSTOOD)
