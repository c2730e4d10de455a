"""JSON straight from and onto Lua's stack, with cjson's leniency and its words for what is wrong."""

cimport cython
from libc.math cimport floor, isfinite, isnan
from libc.stdint cimport int64_t, uint8_t
from libc.stdio cimport snprintf
from libc.stdlib cimport strtod
from libc.string cimport strchr, strncmp
from posix.strings cimport strncasecmp

from slotkeeper_node.protocol.buffer cimport Buffer
from slotkeeper_node.protocol.numbers cimport LONGEST_INTEGER, spell_integer
from slotkeeper_node.scripting.lua.api cimport *
from slotkeeper_node.scripting.lua.machine cimport Machine

from slotkeeper_node.scripting.lua.values import LibraryError

cdef enum:
    MOST_GAPS = 1 << 20  # in one array, whatever encode_sparse_array allows
    DEEPEST = 2000  # whatever the settings allow

# Each byte that has a short escape, and its letter in the same place.
cdef const char* ESCAPED = b'"\\/\b\t\n\f\r'
cdef const char* LETTERS = b'"\\/btnfr'


@cython.final
cdef class Settings:
    cdef public int64_t sparse_as_object, sparse_ratio, sparse_safe, encode_depth, decode_depth
    cdef public int precision, keep_buffer, encodes_invalid, decodes_invalid

    def __init__(self):
        self.sparse_ratio, self.sparse_safe, self.precision = 2, 10, 14
        self.encode_depth = self.decode_depth = 1000
        self.keep_buffer = self.decodes_invalid = 1


def encode(Machine machine not None, Settings settings not None, value):
    cdef Writer writer = Writer.__new__(Writer)
    cdef int top = machine.mark()
    writer.machine, writer.lua, writer.settings, writer.out = machine, machine.lua, settings, Buffer()
    try:
        machine.push(machine.lua, value)
        writer.value(1)
    finally:
        lua_settop(machine.lua, top)
    return writer.out.take()


def decode(Machine machine not None, Settings settings not None, bytes text not None):
    cdef Reader reader = Reader.__new__(Reader)
    cdef int top = machine.mark()
    reader.machine, reader.lua, reader.settings = machine, machine.lua, settings
    reader.start = reader.at = text
    try:
        reader.advance()
        reader.value(1)
        reader.advance()
        reader.expect(END, "the end")
        return machine.pull(machine.lua, -1)
    finally:
        lua_settop(machine.lua, top)


@cython.final
cdef class Writer:
    """Each method writes what is on top of the stack, and leaves it there."""

    cdef Machine machine
    cdef State lua
    cdef Settings settings
    cdef Buffer out

    cdef int value(self, int depth) except -1:
        cdef int kind = lua_type(self.lua, -1)
        if <size_t>self.out.length > self.machine.heap.limit:
            self.machine.count_copy(self.out.length)
        if kind == STRING:
            return self.string()
        if kind == NUMBER:
            return self.number()
        if kind == BOOLEAN:
            return self.out.append(b"true", 4) if lua_toboolean(self.lua, -1) else self.out.append(b"false", 5)
        if kind == NIL or kind == POINTER:
            return self.out.append(b"null", 4)
        if kind != TABLE:
            raise self.refusal("type not supported")
        if depth > min(self.settings.encode_depth, <int64_t>DEEPEST) or not lua_checkstack(self.lua, 4):
            raise LibraryError(f"Cannot serialise, excessive nesting ({depth})")
        self.machine.count_table()
        cdef int length = self.array_length()
        return self.array(length, depth + 1) if length else self.object(depth + 1)

    cdef int array(self, int length, int depth) except -1:
        cdef int index
        for index in range(1, length + 1):
            self.out.append(b"[" if index == 1 else b",", 1)
            lua_rawgeti(self.lua, -1, index)
            self.value(depth)
            pop(self.lua, 1)
        return self.out.append(b"]", 1)

    cdef int object(self, int depth) except -1:
        cdef bint first = True
        self.out.append(b"{", 1)
        lua_pushnil(self.lua)
        while lua_next(self.lua, -2):
            self.out.append(b",", not first)
            first = False
            lua_pushvalue(self.lua, -2)
            self.key()
            pop(self.lua, 1)
            self.value(depth)
            pop(self.lua, 1)
        return self.out.append(b"}", 1)

    cdef int key(self) except -1:
        if lua_type(self.lua, -1) == STRING:
            self.string()
        elif lua_type(self.lua, -1) == NUMBER:
            self.out.append(b'"', 1)
            self.number()
            self.out.append(b'"', 1)
        else:
            raise self.refusal("table key must be a number or string")
        return self.out.append(b":", 1)

    cdef int array_length(self) except -1:
        """The highest index, or 0 for a table that is written as an object."""
        cdef double index, highest = 0, count = 0
        lua_pushnil(self.lua)
        while lua_next(self.lua, -2):
            index = lua_tonumber(self.lua, -2) if lua_type(self.lua, -2) == NUMBER else 0
            if index < 1 or floor(index) != index or not isfinite(index):
                pop(self.lua, 2)
                return 0
            highest, count = max(highest, index), count + 1
            pop(self.lua, 1)
        cdef int64_t ratio = self.settings.sparse_ratio
        cdef bint dense = not ratio or highest <= count * ratio or highest <= self.settings.sparse_safe
        if dense and highest <= count + <int>MOST_GAPS:
            return <int>highest
        if not self.settings.sparse_as_object:
            raise self.refusal("excessively sparse array")
        return 0

    cdef int number(self) except -1:
        cdef double number = lua_tonumber(self.lua, -1)
        cdef char text[32]
        cdef int start
        if self.settings.precision == 14 and 1 <= abs(number) < 1e14 and number == floor(number):
            start = spell_integer(<int64_t>number, text, LONGEST_INTEGER)
            return self.out.append(text + start, LONGEST_INTEGER - start)
        if not isfinite(number) and not self.settings.encodes_invalid:
            raise self.refusal("must not be NaN or Inf")
        if not isfinite(number) and self.settings.encodes_invalid == 2:
            return self.out.append(b"null", 4)
        if isnan(number):
            return self.out.append(b"nan", 3)
        return self.out.append(text, snprintf(text, sizeof(text), "%.*g", self.settings.precision, number))

    cdef int string(self) except -1:
        cdef size_t length = 0, at, written = 0
        cdef const char* text = lua_tolstring(self.lua, -1, &length)
        cdef const char* listed
        cdef char escape[8]
        self.out.append(b'"', 1)
        for at in range(length):
            if <uint8_t>text[at] >= 32 and text[at] not in b'"\\/\x7f':
                continue
            self.out.append(text + written, at - written)
            written = at + 1
            listed = strchr(ESCAPED, text[at]) if text[at] else NULL
            if listed != NULL:
                self.out.append(b"\\", 1)
                self.out.append(LETTERS + (listed - ESCAPED), 1)
            else:
                self.out.append(escape, snprintf(escape, sizeof(escape), "\\u%04x", <int>text[at]))
        self.out.append(text + written, length - written)
        return self.out.append(b'"', 1)

    cdef refusal(self, str reason):
        return LibraryError(f"Cannot serialise {lua_typename(self.lua, lua_type(self.lua, -1)).decode()}: {reason}")


cdef enum Token:
    OBJECT_BEGIN, OBJECT_END, ARRAY_BEGIN, ARRAY_END, COLON, COMMA, END, TEXT, NUMERAL, TRUTH, NOTHING
    BAD_TOKEN, BAD_NUMBER, UNENDED_STRING, BAD_ESCAPE, BAD_UNICODE

cdef const char* PUNCTUATION = b"{}[]:,"
cdef tuple TOKEN_NAMES = (
    "T_OBJ_BEGIN", "T_OBJ_END", "T_ARR_BEGIN", "T_ARR_END", "T_COLON", "T_COMMA", "T_END", "T_STRING", "T_NUMBER",
    "T_BOOLEAN", "T_NULL", "invalid token", "invalid number", "unexpected end of string", "invalid escape code",
    "invalid unicode escape code",
)


@cython.final
cdef class Reader:
    """The text ends at its first zero byte, of which Python puts one after every string."""

    cdef Machine machine
    cdef State lua
    cdef Settings settings
    cdef const char* start
    cdef const char* at
    cdef Token token
    cdef const char* token_at

    cdef int value(self, int depth) except -1:
        """Leaves on the stack the value that begins with the present token."""
        if TEXT <= self.token <= NOTHING:
            return 0
        if self.token != OBJECT_BEGIN:
            self.expect(ARRAY_BEGIN, "value")
        if depth > min(self.settings.decode_depth, <int64_t>DEEPEST) or not lua_checkstack(self.lua, 4):
            raise LibraryError(f"Found too many nested data structures ({depth}) at character {self.at - self.start}")
        self.machine.count_table()
        lua_createtable(self.lua, 0, 0)
        return self.object(depth + 1) if self.token == OBJECT_BEGIN else self.array(depth + 1)

    cdef int array(self, int depth) except -1:
        cdef int index = 0
        if self.advance() == ARRAY_END:
            return 0
        while True:
            self.value(depth)
            index += 1
            lua_rawseti(self.lua, -2, index)
            self.machine.check_size(index)
            if self.advance() == ARRAY_END:
                return 0
            self.expect(COMMA, "comma or array end")
            self.advance()

    cdef int object(self, int depth) except -1:
        cdef int count = 0
        if self.advance() == OBJECT_END:
            return 0
        while True:
            self.expect(TEXT, "object key string")
            self.advance()
            self.expect(COLON, "colon")
            self.advance()
            self.value(depth)
            lua_rawset(self.lua, -3)
            count += 1
            self.machine.check_size(count)
            if self.advance() == OBJECT_END:
                return 0
            self.expect(COMMA, "comma or object end")
            self.advance()

    cdef int expect(self, Token token, str wanted) except -1:
        if self.token != token:
            found, place = TOKEN_NAMES[<int>self.token], self.token_at - self.start + 1
            raise LibraryError(f"Expected {wanted} but found {found} at character {place}")
        return 0

    cdef int advance(self) except -1:
        """Reads the next token, and pushes it if it is a whole value."""
        while self.at[0] in b" \t\r\n":
            self.at += 1
        self.token_at = self.at
        if self.at[0] == 0:
            self.token = END
        elif self.at[0] == b'"':
            self.token = <Token>self.string()
        elif self.at[0] in b"{}[]:,":
            self.token = <Token>(strchr(PUNCTUATION, self.at[0]) - PUNCTUATION)
            self.at += 1
        else:
            self.token = self.word()
        return self.token

    cdef Token word(self) noexcept:
        cdef const char* text = self.at
        cdef char* end
        if strncmp(text, "true", 4) == 0 or strncmp(text, "false", 5) == 0:
            lua_pushboolean(self.lua, text[0] == b"t")
            self.at += 4 if text[0] == b"t" else 5
            return TRUTH
        if strncmp(text, "null", 4) == 0:
            lua_pushlightuserdata(self.lua, NULL)
            self.at += 4
            return NOTHING
        cdef bint begins_well = text[0] == b"-" or b"0" <= text[0] <= b"9"
        if not (self.settings.decodes_invalid if is_beyond_json(text) else begins_well):
            return BAD_NUMBER if begins_well else BAD_TOKEN
        lua_pushnumber(self.lua, strtod(text, &end))
        self.at = end
        return BAD_NUMBER if end == text else NUMERAL

    cdef int string(self) except -1:
        cdef const char* piece = self.at + 1
        cdef Buffer unescaped = None
        self.at = piece
        while self.at[0] != b'"':
            if self.at[0] == 0:
                self.token_at = self.at
                return UNENDED_STRING
            if self.at[0] != b"\\":
                self.at += 1
                continue
            unescaped = Buffer() if unescaped is None else unescaped
            unescaped.append(piece, self.at - piece)
            if not self.escape(unescaped):
                self.token_at = self.at
                return BAD_UNICODE if self.at[1] == b"u" else BAD_ESCAPE
            piece = self.at
        if unescaped is None:
            lua_pushlstring(self.lua, piece, self.at - piece)
        else:
            unescaped.append(piece, self.at - piece)
            lua_pushlstring(self.lua, unescaped.data, unescaped.length)
        self.at += 1
        return TEXT

    cdef bint escape(self, Buffer out) except -1:
        cdef const char* listed = strchr(LETTERS, self.at[1]) if self.at[1] else NULL
        if listed != NULL:
            out.append(ESCAPED + (listed - LETTERS), 1)
            self.at += 2
            return True
        cdef int code = code_unit(self.at), low
        if 0xD800 <= code < 0xDC00:
            low = code_unit(self.at + 6)
            code = 0x10000 + (code - 0xD800 << 10) + low - 0xDC00 if 0xDC00 <= low < 0xE000 else -1
        if code < 0 or 0xDC00 <= code < 0xE000:
            return False
        cdef bytes character = chr(code).encode()
        out.append(character, len(character))
        self.at += 12 if code > 0xFFFF else 6
        return True


cdef int code_unit(const char* escape) noexcept:
    """The number after a backslash and a `u`, or -1."""
    cdef int code = 0, at
    if escape[0] != b"\\" or escape[1] != b"u":
        return -1
    for at in range(2, 6):
        if b"0" <= escape[at] <= b"9":
            code = code * 16 + escape[at] - 48
        elif b"a" <= escape[at] | 0x20 <= b"f":
            code = code * 16 + (escape[at] | 0x20) - 87
        else:
            return -1
    return code


cdef bint is_beyond_json(const char* text) noexcept:
    """Whether it starts like a number that C reads and JSON does not allow."""
    if text[0] == b"+":
        return True
    text += text[0] == b"-"
    if text[0] == b"0":
        return text[1] in b"xX0123456789"
    return strncasecmp(text, "inf", 3) == 0 or strncasecmp(text, "nan", 3) == 0
