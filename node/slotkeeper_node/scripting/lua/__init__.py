"""A small binding to the Lua 5.1 that lupa ships.

It calls Lua's C API and not lupa's Python one, which hands Python objects to Lua and cannot survive a
refused allocation inside a callback. Here only copies of plain values cross, in either direction.
"""

import ctypes
from importlib.util import find_spec


def _share_lua_symbols() -> None:
    """The compiled modules of this package find `lua_*` among the process's global symbols."""
    spec = find_spec("lupa.lua51")
    if spec is None or not hasattr(ctypes.CDLL(spec.origin, ctypes.RTLD_GLOBAL), "lua_newstate"):
        raise ImportError("scripts need a build of lupa that includes Lua 5.1 and exports its C API")


_share_lua_symbols()
