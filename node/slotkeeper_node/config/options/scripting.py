"""The limits of Lua scripts and functions."""

from slotkeeper_node.config.kinds import Integer, Size
from slotkeeper_node.config.option import Option

BUSY_REPLY_THRESHOLD = Option(
    "busy-reply-threshold",
    Integer(),
    5000,
    "Milliseconds after which a running script can be killed and other clients get BUSY. 0 is never.",
    aliases=("lua-time-limit",),
)
LUA_MEMORY_LIMIT = Option(
    "lua-memory-limit",
    Size(2**20),
    512 * 2**20,
    "The most memory that Lua may hold for EVAL scripts, and again for functions.",
)
