from slotkeeper_node.scripting.lua.api cimport State


cdef struct Heap:
    size_t used
    size_t limit
    # Only while Lua's own code runs: a refusal is a longjmp, which must not cross a Python frame.
    bint enforced
    void* machine


cdef class Machine:
    cdef State lua
    cdef Heap heap
    cdef size_t copied
    cdef unsigned int tables_read
    cdef list callables
    cdef object interruption
    cdef object on_tick

    cpdef prepare(self, on_tick, size_t memory_limit)
    cdef int reserve(self, State lua, int slots) except -1
    cdef int mark(self) except -1
    cdef int check_size(self, size_t items) except -1
    cdef int count_copy(self, size_t size) except -1
    cdef int count_table(self) except -1
    cdef object pull(self, State lua, int index)
    cdef int push(self, State lua, object value) except -1
    cdef int push_table(self, State lua, object pairs) except -1
    cdef int answer(self, State lua) except -1
    cdef int push_error(self, State lua, object error) noexcept
    cdef void interrupt(self, State lua, object error) noexcept


cdef class Reference:
    cdef Machine machine
    cdef int slot
    cdef readonly str type_name


cdef class Table(Reference):
    pass
