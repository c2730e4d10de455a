from typing import Any

from slotkeeper_node.protocol.replies import Reply
from slotkeeper_node.scripting.lua.machine import LuaValue

def to_reply(value: LuaValue, protocol: int) -> Reply:
    """What a script's result is to its client. `protocol` is the script's own, from redis.setresp."""

def from_reply(reply: Reply, protocol: int) -> Any:
    """What a command's reply is to a script."""

def to_request(args: tuple[LuaValue, ...]) -> list[bytes] | None:
    """The words of a redis.call, or None if one is neither a string nor a number."""
