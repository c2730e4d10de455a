"""The base of every stored value that is not a string."""


cdef class Value:
    cpdef bint dismantle(self, Py_ssize_t budget) except -1:
        return True

    cdef int load(self, Span* items, int count) except -1:
        raise NotImplementedError

    cdef uint32_t move_blocks(self, uint32_t cursor) noexcept:
        return 0

    cdef int64_t soonest_deadline(self) noexcept:
        return NO_DEADLINE
