from collections.abc import Callable
from typing import Any, TypeAlias

from slotkeeper_node.scripting.lua.values import Userdata

class Reference:
    """A Lua function, coroutine or table, kept alive for Python."""

    @property
    def type_name(self) -> str: ...

class Table(Reference):
    """Reads are raw: no metamethod runs."""

    def get(self, key: bytes | int) -> LuaValue: ...
    def items(self) -> list[tuple[LuaValue, LuaValue]]: ...

LuaValue: TypeAlias = bool | float | bytes | Userdata | Reference | None

class Machine:
    """One Lua state, with the whole standard library until a sandbox takes it away.

    Lists and dicts become tables. A Python callable becomes a function that gets LuaValues and returns
    one value, or a tuple of several.
    """

    def prepare(self, on_tick: Callable[[], None] | None, memory_limit: int) -> None:
        """`on_tick` is called every so many instructions. No script can catch what it raises."""

    @property
    def memory_limit(self) -> int: ...
    @property
    def memory_used(self) -> int: ...
    def is_interrupted(self) -> bool: ...
    def compile(self, source: bytes, name: bytes) -> Reference:
        """Source text as a function, or LuaError. Bytecode is refused."""

    def call(self, function: Reference, handler: Reference | None, *args: Any) -> LuaValue:
        """The function's first result, or LuaError with what `handler` made of the error."""

    def set_globals(self, table: Table) -> None: ...
    def collect(self) -> None: ...
    def close(self) -> None: ...
