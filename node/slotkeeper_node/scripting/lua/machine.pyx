"""One Lua state: its memory limit, its ticks, and the values that go in and out."""

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Realloc
from cpython.ref cimport Py_INCREF
from cpython.tuple cimport PyTuple_New, PyTuple_SET_ITEM
from libc.stdint cimport SIZE_MAX

from slotkeeper_node.scripting.lua.api cimport *
from slotkeeper_node.scripting.lua.guards cimport guard_builtins

from slotkeeper_node.protocol.errors import as_bytes
from slotkeeper_node.scripting.lua import values
from slotkeeper_node.scripting.lua.values import OUT_OF_MEMORY, ArgumentError, Entries, LibraryError, LuaError

cdef enum:
    INSTRUCTIONS_PER_TICK = 20000
    TABLES_PER_TICK = 1024
    COPY_OVERHEAD = 48  # of a Python object
    LARGEST_TABLE = 1 << 26

cdef enum:
    SLOT_SIZE = 16
    SMALLEST_STACK = 45
    MOST_PARAMETERS = 200

cdef enum:
    # How an error that waits on the stack is raised. Lower numbers blame an argument.
    AS_IT_IS = -1
    WITH_POSITION = -2

cdef object NULL_POINTER = getattr(values, "NULL")


cdef inline size_t padded(size_t size) noexcept:
    """Calling a function that has `...` and many named parameters, Lua 5.1 writes beyond its stack by up to
    one slot for each (CVE-2014-5461). So whatever could be a stack gets that much room after it."""
    could_be_stack = size >= SMALLEST_STACK * SLOT_SIZE and size % SLOT_SIZE == 0
    return size + MOST_PARAMETERS * SLOT_SIZE if could_be_stack else size


cdef void* reallocate(void* context, void* block, size_t old_size, size_t new_size) noexcept:
    cdef Heap* heap = <Heap*>context
    old_size, new_size = padded(old_size), padded(new_size)
    if new_size == 0:
        PyMem_Free(block)
        block = NULL
    elif heap.enforced and new_size > old_size and heap.used + (new_size - old_size) > heap.limit:
        return NULL
    else:
        block = PyMem_Realloc(block, new_size)
        if block == NULL:
            return NULL
    heap.used += new_size - old_size
    return block


cdef inline Heap* heap_of(State lua) noexcept:
    cdef void* context
    lua_getallocf(lua, &context)
    return <Heap*>context


cdef int call_python(State lua) noexcept:
    cdef Heap* heap = heap_of(lua)
    heap.enforced = False
    cdef int outcome = answer_or_fail(<Machine>heap.machine, lua)
    heap.enforced = True
    if outcome >= 0:
        return outcome
    if outcome == AS_IT_IS:
        return lua_error(lua)
    if outcome == WITH_POSITION:
        return raise_with_position(lua)
    return luaL_argerror(lua, WITH_POSITION - outcome, lua_tolstring(lua, -1, NULL))


cdef int answer_or_fail(Machine machine, State lua) noexcept:
    try:
        return machine.answer(lua)
    except BaseException as error:
        lua_settop(lua, 0)
        if not isinstance(error, (LuaError, LibraryError)):
            machine.interrupt(lua, error)
        return machine.push_error(lua, error)


cdef void tick(State lua, void* position) noexcept:
    cdef Heap* heap = heap_of(lua)
    heap.enforced = False
    cdef bint stop = push_interruption(<Machine>heap.machine, lua)
    heap.enforced = True
    if stop:
        lua_error(lua)


cdef bint push_interruption(Machine machine, State lua) noexcept:
    try:
        if machine.interruption is None:
            if machine.on_tick is not None:
                machine.on_tick()
            return False
        machine.interrupt(lua, machine.interruption)
    except BaseException as error:
        machine.interrupt(lua, error)
    machine.push_error(lua, machine.interruption)
    return True


@cython.final
cdef class Machine:
    def __cinit__(self):
        self.heap.limit = SIZE_MAX
        self.heap.machine = <void*>self
        self.callables = []
        self.lua = lua_newstate(reallocate, &self.heap)
        if self.lua == NULL:
            raise MemoryError
        luaL_openlibs(self.lua)
        guard_builtins(self.lua)

    def __dealloc__(self):
        if self.lua != NULL:
            lua_close(self.lua)

    def close(self):
        if self.lua != NULL:
            lua_close(self.lua)
        self.lua, self.on_tick, self.callables = NULL, None, []

    @property
    def memory_used(self):
        return self.heap.used

    @property
    def memory_limit(self):
        return self.heap.limit

    def is_interrupted(self):
        return self.interruption is not None

    cpdef prepare(self, on_tick, size_t memory_limit):
        self.on_tick, self.heap.limit = on_tick, memory_limit
        # Lua 5.1 does not collect before it gives up on an allocation.
        if self.heap.used > memory_limit // 2:
            self.collect()

    def set_globals(self, Table table not None):
        self.push(self.lua, table)
        lua_replace(self.lua, GLOBALS)

    def collect(self):
        self.reserve(self.lua, 0)
        lua_gc(self.lua, FULL_COLLECTION, 0)

    def compile(self, bytes source, bytes name):
        cdef State lua = self.lua
        self.reserve(lua, 4)
        cdef int top = lua_gettop(lua)
        if source.startswith(b"\x1b"):
            source = b" " + source  # Lua does not verify bytecode, so it must be read as text.
        lua_pushstring(lua, name)  # The parser does not keep the name from the collector.
        self.heap.enforced = True
        cdef bint failed = luaL_loadbuffer(lua, source, len(source), name)
        self.heap.enforced = False
        self.copied = 0
        try:
            result = self.pull(lua, -1)
        finally:
            lua_settop(lua, top)
        if failed:
            raise LuaError(result)
        return result

    def call(self, Reference function not None, Reference handler, *args):
        cdef State lua = self.lua
        self.reserve(lua, 4)
        cdef int top = lua_gettop(lua)
        cdef bint failed
        lua_pushvalue(lua, GLOBALS)  # setfenv(0, ...) must not outlast the call.
        try:
            self.push(lua, handler)
            self.push(lua, function)
            for argument in args:
                self.push(lua, argument)
            lua_sethook(lua, tick, EVERY_COUNT, INSTRUCTIONS_PER_TICK)
            self.heap.enforced = True
            failed = lua_pcall(lua, len(args), 1, 0 if handler is None else top + 2)
            self.heap.enforced = False
            self.copied = 0
            result = self.pull(lua, -1)
        finally:
            lua_settop(lua, top + 1)
            lua_replace(lua, GLOBALS)
            interruption, self.interruption = self.interruption, None
        if interruption is not None and not (failed and isinstance(interruption, LuaError)):
            raise interruption
        if failed:
            raise LuaError(result)
        return result

    cdef void interrupt(self, State lua, object error) noexcept:
        """From now on every instruction fails, so that no pcall can carry on."""
        self.interruption = error
        lua_sethook(lua, tick, EVERY_COUNT, 1)
        lua_sethook(self.lua, tick, EVERY_COUNT, 1)

    cdef int answer(self, State lua) except -1:
        """Calls the Python function behind the running closure, and says how many results it left."""
        cdef int index
        self.copied = 0
        cdef tuple args = PyTuple_New(lua_gettop(lua))
        for index in range(len(args)):
            value = self.pull(lua, index + 1)
            Py_INCREF(value)
            PyTuple_SET_ITEM(args, index, value)
        lua_settop(lua, 0)
        result = (<object>lua_touserdata(lua, FIRST_UPVALUE))(*args)
        if type(result) is tuple:
            for value in <tuple>result:
                self.push(lua, value)
        else:
            self.push(lua, result)
        return lua_gettop(lua)

    cdef int push_error(self, State lua, object error) noexcept:
        try:
            self.push(lua, error.value if isinstance(error, LuaError) else str(error))
        except LibraryError:
            lua_pushstring(lua, "not enough memory")
            return AS_IT_IS
        if isinstance(error, ArgumentError):
            return WITH_POSITION - error.position
        return WITH_POSITION if isinstance(error, LibraryError) else AS_IT_IS

    cdef int reserve(self, State lua, int slots) except -1:
        if self.lua == NULL:
            raise ValueError("this Lua state is closed")
        if not lua_checkstack(lua, slots):
            raise LibraryError("stack overflow")
        return 0

    cdef int mark(self) except -1:
        """The top of the main stack, with room above it for a value."""
        self.reserve(self.lua, 4)
        return lua_gettop(self.lua)

    cdef int check_size(self, size_t items) except -1:
        """For one who fills a table. Lua would refuse too large a one by a longjmp."""
        if items >= LARGEST_TABLE or self.heap.used > self.heap.limit:
            raise LibraryError(OUT_OF_MEMORY)
        return 0

    cdef int count_copy(self, size_t size) except -1:
        """A table that holds one value many times is small in Lua and as large as it likes in Python."""
        self.copied += size + COPY_OVERHEAD
        if self.copied > self.heap.limit:
            raise LibraryError(OUT_OF_MEMORY)
        return 0

    cdef int count_table(self) except -1:
        self.tables_read += 1
        if self.tables_read % TABLES_PER_TICK == 0 and self.on_tick is not None:
            self.on_tick()
        return self.count_copy(COPY_OVERHEAD)

    cdef object pull(self, State lua, int index):
        cdef int kind = lua_type(lua, index)
        cdef size_t length = 0
        cdef const char* text = lua_tolstring(lua, index, &length) if kind == STRING else NULL
        cdef Reference reference
        self.count_copy(length)
        if kind == STRING:
            return text[:length]
        if kind == NUMBER:
            return lua_tonumber(lua, index)
        if kind == BOOLEAN:
            return <bint>lua_toboolean(lua, index)
        if kind == NIL:
            return None
        if kind == POINTER:
            return NULL_POINTER
        self.reserve(lua, 3)
        if kind == TABLE:
            reference = Table.__new__(Table)
            reference.type_name = "table"
        else:
            reference = Reference.__new__(Reference)
            reference.type_name = lua_typename(lua, kind).decode()
        lua_pushvalue(lua, index)
        reference.machine, reference.slot = self, luaL_ref(lua, REGISTRY)
        return reference

    cdef int push(self, State lua, object value) except -1:
        cdef type kind = type(value)
        cdef int index = 0
        self.reserve(lua, 3)
        if kind is bytes:
            lua_pushlstring(lua, <bytes>value, len(<bytes>value))
        elif kind is int or kind is float:
            lua_pushnumber(lua, value)
        elif kind is list:
            if len(<list>value) > LARGEST_TABLE:
                raise LibraryError(OUT_OF_MEMORY)
            lua_createtable(lua, len(<list>value), 0)
            for item in <list>value:
                index += 1
                self.push(lua, item)
                lua_rawseti(lua, -2, index)
        elif kind is bool:
            lua_pushboolean(lua, value is True)
        elif value is NULL_POINTER:
            lua_pushlightuserdata(lua, NULL)
        elif value is None:
            lua_pushnil(lua)
        elif isinstance(value, Reference):
            lua_rawgeti(lua, REGISTRY, (<Reference>value).slot)
            return 0
        elif kind is str:
            self.push(lua, value.encode("ascii") if (<str>value).isascii() else as_bytes(value))
        elif kind is dict or kind is Entries:
            self.push_table(lua, value.items() if kind is dict else value)
        elif callable(value):
            self.callables.append(value)
            lua_pushlightuserdata(lua, <void*>value)
            lua_pushcclosure(lua, call_python, 1)
        else:
            raise TypeError(f"{kind.__name__} has no Lua form")
        if self.heap.used > self.heap.limit:
            raise LibraryError(OUT_OF_MEMORY)
        return 0

    cdef int push_table(self, State lua, object pairs) except -1:
        if len(pairs) > LARGEST_TABLE:
            raise LibraryError(OUT_OF_MEMORY)
        lua_createtable(lua, 0, 0)
        for key, value in pairs:
            if key is None or key != key:
                raise LuaError("table index is nil" if key is None else "table index is NaN")
            self.push(lua, key)
            self.push(lua, value)
            lua_rawset(lua, -3)
        return 0


@cython.no_gc_clear
cdef class Reference:
    def __dealloc__(self):
        if self.machine is not None and self.machine.lua != NULL and lua_checkstack(self.machine.lua, 2):
            luaL_unref(self.machine.lua, REGISTRY, self.slot)


@cython.no_gc_clear
cdef class Table(Reference):
    def get(self, key):
        cdef State lua = self.machine.lua
        self.machine.reserve(lua, 4)
        cdef int top = lua_gettop(lua)
        try:
            lua_rawgeti(lua, REGISTRY, self.slot)
            if type(key) is bytes:
                lua_pushlstring(lua, <bytes>key, len(<bytes>key))
            else:
                lua_pushnumber(lua, key)
            lua_rawget(lua, -2)
            return self.machine.pull(lua, -1)
        finally:
            lua_settop(lua, top)

    def items(self):
        cdef State lua = self.machine.lua
        self.machine.reserve(lua, 4)
        self.machine.count_table()
        cdef int top = lua_gettop(lua)
        cdef list pairs = []
        try:
            lua_rawgeti(lua, REGISTRY, self.slot)
            lua_pushnil(lua)
            while lua_next(lua, -2):
                pairs.append((self.machine.pull(lua, -2), self.machine.pull(lua, -1)))
                pop(lua, 1)
            return pairs
        finally:
            lua_settop(lua, top)


LuaValue = object  # machine.pyi lists its types.
