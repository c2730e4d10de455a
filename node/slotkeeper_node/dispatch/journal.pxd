from libc.stdint cimport int64_t

cimport cython

from slotkeeper_node.protocol.buffer cimport Buffer
from slotkeeper_node.store.access cimport Access
from slotkeeper_node.store.database cimport Database

cdef enum:
    EVERYONE = -1


@cython.final
cdef class Feed:
    cdef object deliver
    cdef int audience
    cdef Buffer buffer
    cdef readonly int selected
    cdef public bint wrote

    cdef int write_unit(self, list records) except -1


@cython.final
cdef class Journal:
    cdef readonly list key_listeners
    cdef readonly list database_listeners
    cdef readonly int64_t sequence
    cdef readonly int64_t delivered
    cdef readonly int depth
    cdef readonly object author
    cdef public int64_t change_count
    cdef public object on_backlog

    cdef readonly Access access
    cdef list feeds
    cdef list records
    cdef list deferred
    cdef bint settling

    cpdef changed(self, Database db, bytes key, str event, int64_t count=*)
    cpdef record(self, int db_index, args, int audience=*)
    cpdef flush(self)
    cdef void begin(self, object author) noexcept
    cdef int end(self) except -1
    cdef int commit(self) except -1
