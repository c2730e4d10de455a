"""Redis's rules for turning Lua values into replies, and replies into Lua values."""

from libc.stdint cimport INT64_MIN, int64_t

from slotkeeper_node.protocol.numbers cimport format_float
from slotkeeper_node.scripting.lua.api cimport *
from slotkeeper_node.scripting.lua.machine cimport Machine, Table

from slotkeeper_node.protocol import replies
from slotkeeper_node.protocol.errors import as_text
from slotkeeper_node.scripting.errors import client_error, error_table
from slotkeeper_node.scripting.lua.values import Entries

cdef enum:
    DEEPEST_REPLY = 1000


def to_request(tuple args):
    cdef list words = []
    for word in args:
        if type(word) is bytes:
            words.append(word)
        elif type(word) is float:
            words.append(format_float(word) if word else b"0")
        else:
            return None
    return words


def to_reply(value, int protocol):
    if type(value) is not Table:
        return scalar_reply(value, protocol)
    cdef Machine machine = (<Table>value).machine
    machine.reserve(machine.lua, 1)
    cdef int top = lua_gettop(machine.lua)
    try:
        lua_rawgeti(machine.lua, REGISTRY, (<Table>value).slot)
        return pop_reply(machine, protocol, 0)
    finally:
        lua_settop(machine.lua, top)


cdef object scalar_reply(object value, int protocol):
    cdef double number
    if type(value) is bytes:
        return value
    if type(value) is float:
        number = value
        return <int64_t>number if -9223372036854775808.0 <= number < 9223372036854775808.0 else INT64_MIN
    if type(value) is bool:
        return value if protocol == 3 else 1 if value else None
    return None


cdef object pop_reply(Machine machine, int protocol, int depth):
    cdef State lua = machine.lua
    cdef int below = lua_gettop(lua) - 1
    if lua_type(lua, -1) != TABLE:
        reply = scalar_reply(machine.pull(lua, -1), protocol)
    elif depth > DEEPEST_REPLY or not lua_checkstack(lua, 8):
        reply = client_error(b"ERR reached lua stack limit")
    else:
        machine.count_table()
        reply = table_reply(machine, protocol, depth + 1)
    lua_settop(lua, below)
    return reply


cdef bint push_field(State lua, const char* name, int kind) noexcept:
    """Pushes a field of the table on top, if it is of that kind."""
    lua_pushstring(lua, name)
    lua_rawget(lua, -2)
    if lua_type(lua, -1) == kind:
        return True
    pop(lua, 1)
    return False


cdef object field(Machine machine, const char* name, int kind):
    if not push_field(machine.lua, name, kind):
        return None
    value = machine.pull(machine.lua, -1)
    pop(machine.lua, 1)
    return value


cdef object table_reply(Machine machine, int protocol, int depth):
    cdef State lua = machine.lua
    if (text := field(machine, "err", STRING)) is not None:
        return client_error(text, counted=bool(field(machine, "ignore_error_stats_update", BOOLEAN)))
    if (text := field(machine, "ok", STRING)) is not None:
        return as_text(text.partition(b"\0")[0])
    if (number := field(machine, "double", NUMBER)) is not None:
        return number
    if (text := field(machine, "big_number", STRING)) is not None:
        return replies.BigNumber(text.replace(b"\r", b" ").replace(b"\n", b" "))
    if push_field(lua, "verbatim_string", TABLE):
        kind, text = field(machine, "format", STRING), field(machine, "string", STRING)
        pop(lua, 1)
        if kind is not None and text is not None:
            return replies.Verbatim(text, kind[:3].ljust(3))
    if push_field(lua, "map", TABLE):
        return replies.FlatMap(entry_replies(machine, protocol, depth, True))
    if push_field(lua, "set", TABLE):
        return replies.Members(entry_replies(machine, protocol, depth, False))
    cdef list items = []
    while True:
        lua_rawgeti(lua, -1, len(items) + 1)
        if lua_type(lua, -1) == NIL:
            return items
        items.append(pop_reply(machine, protocol, depth))


cdef list entry_replies(Machine machine, int protocol, int depth, bint with_values):
    cdef State lua = machine.lua
    cdef list items = []
    lua_pushnil(lua)
    while lua_next(lua, -2):
        lua_pushvalue(lua, -2)
        items.append(pop_reply(machine, protocol, depth))
        if with_values:
            items.append(pop_reply(machine, protocol, depth))
        else:
            pop(lua, 1)
    return items


cpdef object from_reply(object reply, int protocol):
    cdef type kind = type(reply)
    if kind is bytes or kind is int:
        return reply
    if reply is None or reply is replies.NULL_ARRAY:
        return None if protocol == 3 else False
    if kind is str:
        return {b"ok": reply}
    if isinstance(reply, (list, tuple, dict)):
        return from_aggregate(reply, protocol)
    if kind is float:
        return {b"double": reply} if protocol == 3 else format_float(reply)
    if kind is bool:
        return reply if protocol == 3 else int(reply)
    if kind is replies.BigNumber:
        return {b"big_number": reply.digits} if protocol == 3 else reply.digits
    if kind is replies.Digits:
        return {b"double": float(reply.text)} if protocol == 3 else reply.text
    if kind is replies.Verbatim:
        if protocol == 2:
            return reply.text
        return {b"verbatim_string": {b"string": reply.text, b"format": reply.format}}
    if kind is replies.Attributed:
        return from_reply(reply.reply, protocol)
    if isinstance(reply, Exception):
        return error_table(reply.message, counted=True)
    return int(reply) if isinstance(reply, int) else from_reply(None, protocol)


cdef object from_aggregate(object reply, int protocol):
    cdef type kind = type(reply)
    cdef bint is_map = kind is replies.FlatMap or isinstance(reply, dict)
    cdef list items
    if isinstance(reply, dict):
        items = [from_reply(item, protocol) for pair in reply.items() for item in pair]
    elif kind is replies.Pairs and protocol == 2:
        items = [from_reply(item, protocol) for pair in reply for item in pair]
    else:
        items = [from_reply(item, protocol) for item in reply]
    if protocol == 3 and is_map:
        return {b"map": Entries(zip(items[::2], items[1::2]))}
    if protocol == 3 and kind is replies.Members:
        return {b"set": Entries([(item, True) for item in items])}
    return items
