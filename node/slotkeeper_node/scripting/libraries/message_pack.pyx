"""MessagePack straight from and onto Lua's stack."""

cimport cython
from libc.float cimport FLT_MAX
from libc.math cimport floor, isinf, isnan
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

from slotkeeper_node.protocol.buffer cimport Buffer
from slotkeeper_node.scripting.lua.api cimport *
from slotkeeper_node.scripting.lua.machine cimport Machine

from slotkeeper_node.scripting.lua.values import LibraryError, LuaError

cdef enum:
    DEEPEST_PACKED = 16  # Deeper tables become nil, which is how a cycle ends.
    DEEPEST_UNPACKED = 2000

# The first marker of each kind. A SHORT one holds its length. The others are in order of rising width.
cdef enum:
    SHORT_MAP = 0x80, SHORT_ARRAY = 0x90, SHORT_TEXT = 0xA0
    NOTHING = 0xC0, NO = 0xC2, YES = 0xC3, SINGLE = 0xCA, DOUBLE = 0xCB, UNSIGNED = 0xCC, SIGNED = 0xD0
    TEXT = 0xD9, ARRAY = 0xDC, MAP = 0xDE, SMALL_NEGATIVE = 0xE0


def pack(Machine machine not None, values):
    cdef Buffer out = Buffer()
    cdef int top = machine.mark()
    try:
        for value in values:
            machine.push(machine.lua, value)
            pop_packed(machine, out, 0)
    finally:
        lua_settop(machine.lua, top)
    return out.take()


cdef int pop_packed(Machine machine, Buffer out, int depth) except -1:
    cdef State lua = machine.lua
    cdef int kind = lua_type(lua, -1)
    cdef size_t length = 0
    cdef const char* text
    if <size_t>out.length > machine.heap.limit:
        machine.count_copy(out.length)
    if kind == STRING:
        text = lua_tolstring(lua, -1, &length)
        write_length(out, length, SHORT_TEXT, 32, TEXT, 0)
        out.append(text, length)
    elif kind == NUMBER:
        write_number(out, lua_tonumber(lua, -1))
    elif kind == BOOLEAN:
        write(out, YES if lua_toboolean(lua, -1) else NO, 0, 0)
    elif kind == TABLE and depth < DEEPEST_PACKED:
        write_table(machine, out, depth + 1)
    else:
        write(out, NOTHING, 0, 0)
    pop(lua, 1)
    return 0


cdef int write_table(Machine machine, Buffer out, int depth) except -1:
    cdef State lua = machine.lua
    cdef int count = 0, number
    cdef double index, highest = 0
    cdef bint only_indexes = True
    machine.reserve(lua, 4)
    machine.count_table()
    lua_pushnil(lua)
    while lua_next(lua, -2):
        index = lua_tonumber(lua, -2) if lua_type(lua, -2) == NUMBER else 0
        only_indexes &= index >= 1 and floor(index) == index
        count, highest = count + 1, max(highest, index)
        pop(lua, 1)
    if only_indexes and highest == count:
        write_length(out, count, SHORT_ARRAY, 16, ARRAY, 1)
        for number in range(count):
            lua_rawgeti(lua, -1, number + 1)
            pop_packed(machine, out, depth)
        return 0
    write_length(out, count, SHORT_MAP, 16, MAP, 1)
    lua_pushnil(lua)
    while lua_next(lua, -2):
        lua_pushvalue(lua, -2)
        pop_packed(machine, out, depth)
        pop_packed(machine, out, depth)
    return 0


cdef inline int write(Buffer out, int marker, uint64_t bits, int size) except -1:
    cdef char[9] data
    cdef int at
    data[0] = <char>marker
    for at in range(size):
        data[size - at] = <char>(bits >> 8 * at)
    return out.append(data, 1 + size)


cdef inline int width_of(uint64_t number) noexcept:
    """It fits in 2**width bytes."""
    return (number >= 1ULL << 8) + (number >= 1ULL << 16) + (number >= 1ULL << 32)


cdef int write_length(Buffer out, size_t length, int short_marker, size_t shorts, int marker, int least) except -1:
    cdef int width = max(width_of(length), least)
    if length < shorts:
        return write(out, short_marker + length, 0, 0)
    return write(out, marker + width - least, length, 1 << width)


cdef int write_number(Buffer out, double number) except -1:
    cdef int64_t whole
    cdef int width
    cdef float single = <float>number if isinf(number) or abs(number) <= FLT_MAX else 0
    cdef uint32_t single_bits
    cdef uint64_t bits
    if floor(number) == number and -(2.0**63) <= number < 2.0**63:
        whole = <int64_t>number
        if -32 <= whole < 128:
            return write(out, whole & 0xFF, 0, 0)
        width = width_of(whole if whole >= 0 else <uint64_t>~whole << 1)
        return write(out, (UNSIGNED if whole >= 0 else SIGNED) + width, whole, 1 << width)
    if single == number:
        memcpy(&single_bits, &single, 4)
        return write(out, SINGLE, single_bits, 4)
    memcpy(&bits, &number, 8)
    return write(out, DOUBLE, bits, 8)


def unpack(Machine machine not None, bytes data not None, size_t offset, limit):
    cdef Reader reader = Reader.__new__(Reader)
    cdef int top = machine.mark()
    cdef list values = []
    reader.machine, reader.data, reader.length, reader.offset = machine, data, len(data), offset
    try:
        while reader.offset < reader.length and len(values) < limit:
            reader.push_value(0)
            values.append(machine.pull(machine.lua, -1))
            pop(machine.lua, 1)
    finally:
        lua_settop(machine.lua, top)
    return reader.offset, values


@cython.final
cdef class Reader:
    cdef Machine machine
    cdef const uint8_t* data
    cdef size_t length, offset

    cdef const uint8_t* take(self, size_t size) except NULL:
        if size > self.length - self.offset:
            raise LibraryError("Missing bytes in input.")
        self.offset += size
        return self.data + self.offset - size

    cdef uint64_t number(self, int width) except? 0:
        cdef const uint8_t* data = self.take(1 << width)
        cdef uint64_t bits = 0
        cdef int at
        for at in range(1 << width):
            bits = bits << 8 | data[at]
        return bits

    cdef int push_value(self, int depth) except -1:
        cdef State lua = self.machine.lua
        cdef int marker = self.take(1)[0]
        cdef size_t length
        if marker < SHORT_MAP or marker >= SMALL_NEGATIVE:
            lua_pushnumber(lua, <signed char>marker)
        elif marker < SHORT_TEXT:
            self.push_table(marker & 15, marker < SHORT_ARRAY, depth + 1)
        elif marker < NOTHING or TEXT <= marker < ARRAY:
            length = marker - SHORT_TEXT if marker < NOTHING else self.number(marker - TEXT)
            lua_pushlstring(lua, <const char*>self.take(length), length)
        elif marker >= ARRAY:
            self.push_table(self.number(1 + marker % 2), marker >= MAP, depth + 1)
        elif marker == NOTHING:
            lua_pushnil(lua)
        elif marker == NO or marker == YES:
            lua_pushboolean(lua, marker == YES)
        elif SINGLE <= marker < SIGNED + 4:
            lua_pushnumber(lua, self.marked_number(marker))
        else:
            raise LibraryError("Bad data format in input.")
        return 0

    cdef double marked_number(self, int marker) except? -1:
        cdef int width = marker % 4
        cdef int unused = 64 - (8 << width)
        cdef uint64_t bits = self.number(width)
        cdef uint32_t single_bits = <uint32_t>bits
        cdef float single
        cdef double number
        if marker >= SIGNED:
            return <int64_t>(bits << unused) >> unused
        if marker >= UNSIGNED:
            return bits
        memcpy(&single, &single_bits, 4)
        memcpy(&number, &bits, 8)
        return single if marker == SINGLE else number

    cdef int push_table(self, size_t count, bint keyed, int depth) except -1:
        cdef State lua = self.machine.lua
        cdef size_t index
        if depth > DEEPEST_UNPACKED or not lua_checkstack(lua, 4):
            raise LibraryError("stack overflow (too many nested values)")
        self.machine.count_table()
        lua_createtable(lua, 0, 0)
        for index in range(1, count + 1):
            self.machine.check_size(index)
            self.push_value(depth)
            if not keyed:
                lua_rawseti(lua, -2, index)
                continue
            self.push_value(depth)
            # Lua would raise these itself, by a jump that must not cross this function.
            if lua_type(lua, -2) == NIL:
                raise LuaError("table index is nil")
            if lua_type(lua, -2) == NUMBER and isnan(lua_tonumber(lua, -2)):
                raise LuaError("table index is NaN")
            lua_rawset(lua, -3)
        return 0
