from libc.stdint cimport int64_t, uint32_t

from slotkeeper_node.store.pack cimport Span

cdef enum:
    NO_DEADLINE = -1


cdef class Value:
    cpdef bint dismantle(self, Py_ssize_t budget) except -1
    # Adds elements from a snapshot. A field is followed by its value, and a scored member by a double.
    cdef int load(self, Span* items, int count) except -1
    # Moves some blocks out of draining slabs. Starts at 0, takes any cursor, and returns the next or 0 at the end.
    cdef uint32_t move_blocks(self, uint32_t cursor) noexcept
    # When the first of its elements expires, or NO_DEADLINE.
    cdef int64_t soonest_deadline(self) noexcept
