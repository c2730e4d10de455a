"""`redis.register_function`, which collects a library's functions while it loads."""

from itertools import count, takewhile

from slotkeeper_node.scripting.api import fail
from slotkeeper_node.scripting.flags import FLAGS_BY_NAME, ScriptFlag, Traits
from slotkeeper_node.scripting.libraries.arguments import as_string, type_name
from slotkeeper_node.scripting.library import BAD_NAME, Function, is_name
from slotkeeper_node.scripting.lua.machine import LuaValue, Reference, Table

_CALL = "redis.register_function"


class Registrar:
    def __init__(self) -> None:
        self.functions: dict[bytes, Function] | None = None
        """By name in lower case. Set only while a library loads."""

    def register(self, *args: LuaValue) -> tuple[()]:
        if self.functions is None:
            fail(f"{_CALL} can only be called on FUNCTION LOAD command")
        if not 1 <= len(args) <= 2:
            fail(f"wrong number of arguments to {_CALL}")
        function = _from_table(*args) if len(args) == 1 else _from_pair(*args)
        if not is_name(function.name):
            fail(BAD_NAME)
        if function.name.lower() in self.functions:
            fail("Function already exists in the library")
        self.functions[function.name.lower()] = function
        return ()


def _from_pair(name: LuaValue, callback: LuaValue) -> Function:
    text = _text(name, f"first argument to {_CALL}")
    return Function(text, _callback(callback, f"second argument to {_CALL}"), Traits(ScriptFlag(0)), None)


def _from_table(table: LuaValue) -> Function:
    if not isinstance(table, Table):
        fail(
            f"calling {_CALL} with a single argument is only applicable to Lua table "
            "(representing named arguments)."
        )
    name, callback, description, flags = None, None, None, ScriptFlag(0)
    for key, value in table.items():
        match (as_string(key) or fail(f"named argument key given to {_CALL} is not a string")).lower():
            case b"function_name":
                name = _text(value, f"function_name argument given to {_CALL}")
            case b"description":
                description = _text(value, f"description argument given to {_CALL}")
            case b"callback":
                callback = _callback(value, f"callback argument given to {_CALL}")
            case b"flags":
                flags = _flags(value)
            case _:
                fail(f"unknown argument given to {_CALL}")
    if name is None:
        fail(f"{_CALL} must get a function name argument")
    if callback is None:
        fail(f"{_CALL} must get a callback argument")
    return Function(name, callback, Traits(flags), description)


def _text(value: LuaValue, what: str) -> bytes:
    text = as_string(value)
    return fail(f"{what} must be a string") if text is None else text


def _callback(value: LuaValue, what: str) -> Reference:
    if not isinstance(value, Reference) or type_name(value) != "function":
        fail(f"{what} must be a function")
    return value


def _flags(names: LuaValue) -> ScriptFlag:
    if not isinstance(names, Table):
        fail(f"flags argument to {_CALL} must be a table representing function flags")
    flags = ScriptFlag(0)
    for name in takewhile(lambda name: name is not None, map(names.get, count(1))):
        flags |= FLAGS_BY_NAME.get((as_string(name) or b"").lower()) or fail("unknown flag given")
    return flags
