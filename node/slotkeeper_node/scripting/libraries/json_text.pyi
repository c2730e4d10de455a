from slotkeeper_node.scripting.lua.machine import LuaValue, Machine

class Settings:
    """Numbers, under the names that `cjson.py` lists."""

def encode(machine: Machine, settings: Settings, value: LuaValue) -> bytes: ...
def decode(machine: Machine, settings: Settings, text: bytes) -> LuaValue: ...
