from libc.stdint cimport int64_t, uint32_t

cimport cython

from slotkeeper_node.store.table cimport Entry


cdef struct Timer:
    int64_t deadline
    Entry* entry


@cython.final
cdef class Deadlines:
    # A binary heap that counts from 1, so that an entry's `timer` of 0 means that it has none.
    cdef Timer* timers
    cdef uint32_t count
    cdef uint32_t capacity

    cdef int schedule(self, Entry* entry, int64_t deadline) except -1
    cdef int cancel(self, Entry* entry) except -1
    cdef void move(self) noexcept
    cdef int reserve(self, uint32_t capacity) except -1
    cdef void settle(self, uint32_t index, Timer timer) noexcept
