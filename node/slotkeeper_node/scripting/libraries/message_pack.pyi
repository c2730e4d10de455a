from collections.abc import Iterable

from slotkeeper_node.scripting.lua.machine import LuaValue, Machine

def pack(machine: Machine, values: Iterable[LuaValue]) -> bytes: ...
def unpack(machine: Machine, data: bytes, offset: int, limit: int) -> tuple[int, list[LuaValue]]:
    """The offset of what is left, and up to `limit` values. `offset` must lie within the data."""
