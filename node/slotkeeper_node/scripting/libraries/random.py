"""`math.random` on POSIX's rand48, so that a seed gives the numbers that it gives in Redis."""

import math
from collections.abc import Callable

from slotkeeper_node.scripting.libraries.arguments import integer_at
from slotkeeper_node.scripting.lua.machine import LuaValue
from slotkeeper_node.scripting.lua.values import ArgumentError, LibraryError

_LARGEST = 2**31 - 1


class Random:
    def __init__(self) -> None:
        self._state = 0x1234ABCD330E

    def library(self) -> dict[str, Callable[..., object]]:
        return {"random": self._random, "randomseed": self._seed}

    def _seed(self, *args: LuaValue) -> tuple[()]:
        self._state = (integer_at(args, 1) & 0xFFFFFFFF) << 16 | 0x330E
        return ()

    def _random(self, *args: LuaValue) -> float:
        self._state = (self._state * 0x5DEECE66D + 0xB) % 2**48
        fraction = (self._state >> 17) % _LARGEST / _LARGEST
        if not args:
            return fraction
        if len(args) > 2:
            raise LibraryError("wrong number of arguments")
        low, high = integer_at(args, 1) if len(args) == 2 else 1, integer_at(args, len(args))
        if low > high:
            raise ArgumentError(len(args), "interval is empty")
        return math.floor(fraction * (high - low + 1)) + low
