"""Checks in front of the builtins that could change a read-only table or crash the process.

A read-only table is an empty view whose metatable leads to the real one. The global `views` maps each
view to its table; sandbox.lua fills it and then hides it. The checks are native so that errors still
name the script's own line.
"""

from slotkeeper_node.scripting.lua.api cimport *

cdef enum:
    # Lua 5.1 matches each of a pattern's repetitions and captures one C call deeper, with no limit.
    DEEPEST_PATTERN = 5000
    LARGEST_INDEX = 0x3FFFFFFF


cdef inline int proceed(State lua) noexcept:
    return lua_tocfunction(lua, FIRST_UPVALUE)(lua)


cdef int refuse(State lua, const char* message) noexcept:
    lua_pushstring(lua, message)
    return raise_with_position(lua)


cdef bint unveil(State lua) noexcept:
    """If the first argument is a view, puts the real table in its place."""
    if not lua_getmetatable(lua, 1):
        return False
    pop(lua, 1)
    lua_pushvalue(lua, 1)
    lua_rawget(lua, SECOND_UPVALUE)
    if lua_type(lua, -1) == NIL:
        pop(lua, 1)
        return False
    lua_replace(lua, 1)
    return True


cdef int reading(State lua) noexcept:
    unveil(lua)
    return proceed(lua)


cdef int writing(State lua) noexcept:
    if not unveil(lua):
        return proceed(lua)
    lua_pushstring(lua, "Attempt to modify a readonly table")
    return lua_error(lua)


cdef int unpacking(State lua) noexcept:
    """The count of results overflows an int when the bounds are far apart."""
    if lua_type(lua, 1) != TABLE:
        return proceed(lua)
    cdef double first = luaL_optnumber(lua, 2, 1)
    cdef double last = luaL_optnumber(lua, 3, lua_objlen(lua, 1))
    if first > last:
        return 0
    if not (last - first < LARGEST_INDEX and -2147483648.0 <= first and last <= 2147483647.0):
        return refuse(lua, "too many results to unpack")
    return proceed(lua)


cdef int matching(State lua) noexcept:
    cdef size_t length = 0, depth = 0, at
    cdef const char* pattern = lua_tolstring(lua, 2, &length)
    if length > DEEPEST_PATTERN:
        for at in range(length):
            depth += pattern[at] in b"?*+-()"
    return refuse(lua, "pattern too complex") if depth > DEEPEST_PATTERN else proceed(lua)


cdef int finding(State lua) noexcept:
    cdef bint plain = lua_toboolean(lua, 4)
    return proceed(lua) if plain else matching(lua)


cdef void guard(State lua, const char* library, const char* name, Native check) noexcept:
    lua_getfield(lua, GLOBALS, library)
    lua_getfield(lua, -1, name)
    lua_getfield(lua, GLOBALS, "views")
    lua_pushcclosure(lua, check, 2)
    lua_setfield(lua, -2, name)
    pop(lua, 1)


cdef void guard_builtins(State lua) noexcept:
    lua_createtable(lua, 0, 0)
    lua_setfield(lua, GLOBALS, "views")
    guard(lua, "_G", "next", reading)
    guard(lua, "_G", "rawget", reading)
    guard(lua, "table", "foreach", reading)
    guard(lua, "_G", "rawset", writing)
    guard(lua, "_G", "setmetatable", writing)
    guard(lua, "table", "insert", writing)
    guard(lua, "_G", "unpack", unpacking)
    guard(lua, "string", "find", finding)
    guard(lua, "string", "match", matching)
    guard(lua, "string", "gmatch", matching)
    guard(lua, "string", "gfind", matching)
    guard(lua, "string", "gsub", matching)

    # `pairs` returns the `next` that it holds as its upvalue.
    lua_getfield(lua, GLOBALS, "pairs")
    lua_getfield(lua, GLOBALS, "next")
    lua_pushcclosure(lua, lua_tocfunction(lua, -2), 1)
    lua_setfield(lua, GLOBALS, "pairs")
    pop(lua, 1)
