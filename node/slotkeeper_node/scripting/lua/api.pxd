# The part of Lua 5.1's C API that is used here. lupa installs no headers.
#
# A Lua error is a longjmp. A function that may raise one must hold no Python reference at that moment.

ctypedef void* State
ctypedef int (*Native)(State) noexcept
ctypedef void (*Hook)(State, void*) noexcept
ctypedef void* (*Allocator)(void*, void*, size_t, size_t) noexcept

cdef enum:
    REGISTRY = -10000
    GLOBALS = -10002
    FIRST_UPVALUE = -10003
    SECOND_UPVALUE = -10004

cdef enum:
    NIL = 0
    BOOLEAN = 1
    POINTER = 2
    NUMBER = 3
    STRING = 4
    TABLE = 5
    FUNCTION = 6

cdef enum:
    FULL_COLLECTION = 2
    EVERY_COUNT = 8

cdef extern:
    State lua_newstate(Allocator, void*)
    void lua_close(State)
    Allocator lua_getallocf(State, void**)
    int lua_gc(State, int, int)
    int lua_sethook(State, Hook, int, int)
    void luaL_openlibs(State)

    int lua_gettop(State)
    void lua_settop(State, int)
    int lua_checkstack(State, int)
    void lua_pushvalue(State, int)
    void lua_insert(State, int)
    void lua_replace(State, int)

    int lua_type(State, int)
    const char* lua_typename(State, int)
    int lua_toboolean(State, int)
    double lua_tonumber(State, int)
    const char* lua_tolstring(State, int, size_t*)
    void* lua_touserdata(State, int)
    Native lua_tocfunction(State, int)
    size_t lua_objlen(State, int)
    double luaL_optnumber(State, int, double)

    void lua_pushnil(State)
    void lua_pushboolean(State, int)
    void lua_pushnumber(State, double)
    void lua_pushlstring(State, const char*, size_t)
    void lua_pushstring(State, const char*)
    void lua_pushlightuserdata(State, void*)
    void lua_pushcclosure(State, Native, int)
    void lua_concat(State, int)

    void lua_createtable(State, int, int)
    void lua_getfield(State, int, const char*)
    void lua_setfield(State, int, const char*)
    void lua_rawget(State, int)
    void lua_rawset(State, int)
    void lua_rawgeti(State, int, int)
    void lua_rawseti(State, int, int)
    int lua_next(State, int)
    int lua_getmetatable(State, int)
    int luaL_ref(State, int)
    void luaL_unref(State, int, int)

    int luaL_loadbuffer(State, const char*, size_t, const char*)
    int lua_pcall(State, int, int, int)
    int lua_error(State)
    int luaL_argerror(State, int, const char*)
    void luaL_where(State, int)


cdef inline void pop(State lua, int count) noexcept:
    lua_settop(lua, -count - 1)


cdef inline int raise_with_position(State lua) noexcept:
    """Raises the string on top of the stack, after the file and line of the calling Lua code."""
    luaL_where(lua, 1)
    lua_insert(lua, -2)
    lua_concat(lua, 2)
    return lua_error(lua)
