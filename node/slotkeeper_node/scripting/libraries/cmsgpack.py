"""`cmsgpack`: MessagePack."""

from typing import Any

from slotkeeper_node.scripting.libraries.arguments import integer_at, string_at
from slotkeeper_node.scripting.libraries.message_pack import pack, unpack
from slotkeeper_node.scripting.lua.machine import LuaValue, Machine
from slotkeeper_node.scripting.lua.values import LibraryError


class MessagePack:
    def __init__(self, machine: Machine) -> None:
        self._machine = machine

    def library(self) -> dict[str, Any]:
        return {
            "pack": self._pack,
            "unpack": self._unpack,
            "unpack_one": lambda *args: self._unpack_from(string_at(args, 1), 1, integer_at(args, 2, 0)),
            "unpack_limit": lambda *args: self._unpack_from(
                string_at(args, 1), integer_at(args, 2), integer_at(args, 3, 0)
            ),
            "_NAME": "cmsgpack",
            "_VERSION": "lua-cmsgpack 0.4.0",
        }

    def _pack(self, *args: LuaValue) -> bytes:
        if not args:
            raise LibraryError("bad argument #0 to 'pack' (MessagePack pack needs input.)")
        return pack(self._machine, args)

    def _unpack(self, *args: LuaValue) -> tuple[LuaValue, ...]:
        data = string_at(args, 1)
        return tuple(unpack(self._machine, data, 0, len(data))[1])

    def _unpack_from(self, data: bytes, limit: int, offset: int) -> tuple[int | LuaValue, ...]:
        """The offset of what is left, or -1, and then up to `limit` values."""
        if offset < 0 or limit < 0:
            raise LibraryError(f"Invalid request to unpack with offset of {offset} and limit of {len(data)}.")
        if offset > len(data):
            raise LibraryError(f"Start offset {offset} greater than input length {len(data)}.")
        if not limit and not offset:
            return self._unpack(data)
        rest, values = unpack(self._machine, data, offset, limit)
        return (-1 if rest == len(data) else rest, *values)
