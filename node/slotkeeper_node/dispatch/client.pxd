from libc.stdint cimport int64_t

from slotkeeper_node.dispatch.command cimport Command
from slotkeeper_node.dispatch.journal cimport Journal
from slotkeeper_node.store.database cimport Database


cdef class Client:
    cdef readonly int64_t id
    cdef readonly object origin
    cdef readonly Journal journal
    cdef readonly int64_t created
    cdef public int64_t last_active
    cdef public Database db
    cdef public int protocol
    cdef public bytes name
    cdef public str address
    cdef public str local_address
    cdef public object user

    cdef readonly int marks
    cdef int fresh_marks
    cdef public object transaction
    cdef public bint in_exec
    cdef public int audience
    cdef public bint silent
    cdef public int replies_to_skip
    cdef readonly bint closed
    cdef list close_callbacks
    cdef object __weakref__

    cdef readonly Command command
    cdef readonly list args
    cdef readonly int request_flags
    cdef bint interactive
    cdef bint wrote
    cdef bint rewritten

    cpdef bint has(self, int marks) noexcept
    cpdef mark(self, int marks, bint on=*)
    cpdef changed(self, bytes key, str event, int64_t count=*)
    cpdef shrank(self, bytes key, value, str event, int64_t count=*)
