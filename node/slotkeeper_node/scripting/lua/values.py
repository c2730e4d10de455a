"""Values and errors that cross between Python and Lua, beyond the obvious ones."""

from enum import Enum
from typing import Any

OUT_OF_MEMORY = "not enough memory"


class Userdata(Enum):
    NULL = "cjson.null"


NULL = Userdata.NULL


class Entries(list[tuple[Any, Any]]):
    """Becomes a table of these keys and values. Unlike a dict's, the keys can be tables."""


class LuaError(Exception):
    """A Lua error, which can be any value."""

    def __init__(self, value: Any) -> None:
        self.value = value


class LibraryError(Exception):
    """Raised by a Python function that Lua called. The script sees the text after its own line number."""


class ArgumentError(LibraryError):
    def __init__(self, position: int, problem: str) -> None:
        super().__init__(problem)
        self.position = position
