from libc.stdint cimport int64_t

cimport cython

from slotkeeper_node.store.deadlines cimport Deadlines, Timer
from slotkeeper_node.store.members cimport MemberMap, Spot
from slotkeeper_node.store.pack cimport Span
from slotkeeper_node.store.table cimport Entry


@cython.final
cdef class Hash(MemberMap):
    cpdef get(self, bytes field)
    cpdef Py_ssize_t update(self, flat, bint keep_deadlines=*) except -1
    cpdef deadline(self, bytes field)
    cpdef bint set_deadline(self, bytes field, deadline) except -1

    cdef bint put(self, Span field, Span value, bint keep_deadline) except -1
    cdef Span value_at(self, Spot spot) noexcept
    cdef int64_t deadline_at(self, Spot spot) noexcept
    cdef int pack_value(self, Spot spot, Span field, Span value, int64_t deadline) except -1
    cdef int stamp_all(self) except -1
    cdef int overwrite(self, Entry* entry, Span value) except -1
    cdef int schedule(self, Entry* entry, int64_t deadline) except -1
    cdef int cancel_timer(self, Entry* entry) except -1
    cdef void drop_heap(self) noexcept
    cdef Py_ssize_t visit_expired(self, size_t index, int64_t now, list fields, Py_ssize_t limit) except -1

    cdef inline bint has_timers(self) noexcept:
        return self.large != NULL and self.large.deadlines != NULL

    cdef inline Timer* timers(self) noexcept:
        return (<Deadlines>self.large.deadlines).timers

    cdef inline size_t timer_count(self) noexcept:
        return (<Deadlines>self.large.deadlines).count if self.has_timers() else 0
