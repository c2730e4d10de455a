"""`bit`: operations on signed 32-bit integers."""

import operator
import struct
from collections.abc import Callable, Sequence
from functools import reduce

from slotkeeper_node.scripting.libraries.arguments import number_at
from slotkeeper_node.scripting.lua.machine import LuaValue

_MASK = 0xFFFFFFFF
_SIGN = 0x80000000
_LARGEST_EXACT = 2**51


def _unsigned(args: Sequence[LuaValue], position: int) -> int:
    number = number_at(args, position)
    if abs(number) < _LARGEST_EXACT:
        return round(number) & _MASK
    # Redis takes the low bits of this sum as it is stored, whatever they mean.
    return int.from_bytes(struct.pack(">d", number + 3.0 * _LARGEST_EXACT)[4:])


def _signed(bits: int) -> int:
    return ((bits & _MASK) ^ _SIGN) - _SIGN


def _unary(operation: Callable[[int], int]) -> Callable[..., int]:
    return lambda *args: _signed(operation(_unsigned(args, 1)))


def _folding(operation: Callable[[int, int], int]) -> Callable[..., int]:
    def fold(*args: LuaValue) -> int:
        first = _unsigned(args, 1)
        return _signed(reduce(operation, [_unsigned(args, at) for at in range(len(args), 1, -1)], first))

    return fold


def _shifting(operation: Callable[[int, int], int]) -> Callable[..., int]:
    return lambda *args: _signed(operation(_unsigned(args, 1), _unsigned(args, 2) & 31))


def _to_hex(*args: LuaValue) -> bytes:
    bits = _unsigned(args, 1)
    width = _signed(_unsigned(args, 2)) if len(args) > 1 else 8
    digits = (b"%08X" if width < 0 else b"%08x") % bits
    return digits[8 - min(abs(width), 8) :]


LIBRARY = {
    "tobit": _unary(int),
    "bnot": _unary(operator.invert),
    "bswap": _unary(lambda bits: int.from_bytes(bits.to_bytes(4, "big"), "little")),
    "band": _folding(operator.and_),
    "bor": _folding(operator.or_),
    "bxor": _folding(operator.xor),
    "lshift": _shifting(operator.lshift),
    "rshift": _shifting(operator.rshift),
    "arshift": _shifting(lambda bits, count: _signed(bits) >> count),
    "rol": _shifting(lambda bits, count: bits << count | bits >> (32 - count)),
    "ror": _shifting(lambda bits, count: bits >> count | bits << (32 - count)),
    "tohex": _to_hex,
}
