from slotkeeper_node.scripting.lua.api cimport State


cdef void guard_builtins(State lua) noexcept
