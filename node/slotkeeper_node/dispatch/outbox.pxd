from libc.stdint cimport int64_t

cimport cython

from slotkeeper_node.dispatch.client cimport Client
from slotkeeper_node.dispatch.journal cimport Journal
from slotkeeper_node.protocol.buffer cimport Buffer


@cython.final
cdef class Outbox:
    cdef public int64_t bytes_sent
    cdef public int64_t writes
    cdef public object on_backlog

    cdef Journal journal
    cdef list gates
    cdef list due
    cdef dict waiting  # a set that keeps its order
    cdef bint scheduled

    cdef int64_t cleared(self) noexcept
    cdef int post(self, Sender sender) except -1
    cdef int enqueue(self, Sender sender) except -1
    cpdef schedule(self)


cdef class Sender(Client):
    cdef readonly object transport
    cdef readonly int fd
    cdef readonly int64_t bytes_sent

    cdef Outbox outbox
    cdef Buffer output
    cdef object held
    cdef int64_t held_size
    cdef int holds
    cdef bint shows_data
    cdef bint queued
    cdef bint direct
    cdef bint backlogged
    cdef bint closing
    cdef object drain_waiter

    cdef int release(self, int64_t cleared) except -1
    cdef int transmit(self, const char* data, Py_ssize_t length) except -1
